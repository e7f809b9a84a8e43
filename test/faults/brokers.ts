import { BrokerConnection } from '../../libs/log/src/kafka/connection.js'
import { LATEST, listOffsets, metadata } from '../../libs/log/src/kafka/protocol.js'
import { startKafka, type KafkaCluster, type KafkaNode } from '../../scripts/kafka/cluster.js'
import { freePorts } from '../../scripts/ports.js'
import { withAdmin } from '../support/kafka.js'
import { eventually } from '../support/processes.js'
import { Network } from './network.js'

const IDS = [1, 2, 3]
/** These listeners are reached through the network's proxies. Nodes as a rule use another, which is never cut. */
const PROXIED = ['CONTROLLER', 'REPLICATION', 'STRANDED']

/** Three real brokers, and what a scenario has done to them. */
class Brokers {
  private cluster?: KafkaCluster
  private readonly harmed = new Map<KafkaNode, 'killed' | 'frozen' | 'cut off'>()
  private readonly network = new Network()
  /** A node with these brokers reaches only the one that is cut off, while one is. */
  strandedAddresses: string[] = []

  get nodes() {
    return this.cluster!.nodes
  }

  get addresses() {
    return this.cluster!.brokers
  }

  async start() {
    const ports = await freePorts(IDS.length * PROXIED.length)
    const plans = IDS.flatMap((id) => PROXIED.map((name) => ({ id, name, port: ports.pop()! })))
    const listeners = await Promise.all(
      plans.map(async (plan) => ({ ...plan, proxy: await this.network.proxy(plan.id, plan.port) })),
    )
    const named = (name: string) => listeners.filter((listener) => listener.name === name)
    this.strandedAddresses = named('STRANDED').map(({ proxy }) => proxy)

    function listenersOf(defaults: Record<string, unknown>) {
      const own = listeners.filter(({ id }) => id === defaults['node.id'])
      const direct = defaults['advertised.listeners']
      return {
        listeners: [direct, ...own.map(({ name, port }) => `${name}://127.0.0.1:${port}`)].join(),
        'advertised.listeners': [direct, ...own.map(({ name, proxy }) => `${name}://${proxy}`)].join(),
        'listener.security.protocol.map': ['PLAINTEXT', ...PROXIED].map((name) => `${name}:PLAINTEXT`).join(),
        'inter.broker.listener.name': 'REPLICATION',
        'controller.quorum.voters': named('CONTROLLER')
          .map(({ id, proxy }) => `${id}@${proxy}`)
          .join(),
      }
    }
    this.cluster = await startKafka({
      size: IDS.length,
      properties: (defaults) => ({
        ...listenersOf(defaults),
        // Kafka notices a death in 6 s and not 9. What is timed starts only at its election.
        'broker.session.timeout.ms': 6000,
        'broker.heartbeat.interval.ms': 1000,
        'auto.leader.rebalance.enable': false,
      }),
    })
  }

  async stop() {
    await this.cluster?.stop()
    this.network.close()
  }

  kill(node: KafkaNode) {
    this.harmed.set(node, 'killed')
    return node.kill()
  }

  freeze(node: KafkaNode) {
    this.harmed.set(node, 'frozen')
    node.pause()
  }

  /** From the other brokers and the controllers. Nodes still reach it. */
  cutOff(node: KafkaNode) {
    this.harmed.set(node, 'cut off')
    this.network.isolate(node.id)
  }

  /** Brings every broker back, and waits until each holds every partition again. */
  async heal() {
    const harmed = [...this.harmed]
    if (harmed.length === 0) return
    this.harmed.clear()
    this.network.mend()
    await Promise.all(harmed.map(([node, how]) => (how === 'killed' ? node.restart() : node.resume())))
    await eventually(async () => {
      const { topics } = await withAdmin((admin) => admin.fetchTopicMetadata(), this.addresses)
      return topics.every(({ partitions }) => partitions.every(({ isr }) => isr.length === this.nodes.length))
    }, 120_000)
  }

  /** Each partition's leader, or -1, and its epoch. None if there is no such topic. */
  async leaders(topic: string) {
    const { topics } = await this.ask((connection) => connection.send(metadata([topic])))
    return topics[0]!.partitions.sort((a, b) => a.index - b.index)
  }

  /** Kafka takes no write while a leader is the only replica in sync. */
  async hasQuorums(topic: string) {
    const { topicMetadata } = await this.ask((connection) =>
      connection.call((broker) => broker.metadata([topic])),
    )
    return topicMetadata[0]!.partitionMetadata.every(({ isr }) => isr.length >= 2)
  }

  /** Whether a broker tells where a topic's first partition ends, as only one that takes itself for the leader does. */
  async actsAsLeader(node: KafkaNode, topic: string) {
    const request = listOffsets(new Map([[{ topic, index: 0 }, null]]), LATEST)
    const answers = await this.ask((connection) => connection.send(request), node)
    return answers.get(`${topic}/0`)!.code === 0
  }

  /** A stock client could pick a frozen broker, and wait for it. */
  private ask<T>(
    question: (connection: BrokerConnection) => Promise<T>,
    node = this.nodes.find((each) => !this.harmed.has(each))!,
  ) {
    const connection = new BrokerConnection(node.address, {})
    return question(connection).finally(() => connection.close())
  }
}

export const brokers = new Brokers()
