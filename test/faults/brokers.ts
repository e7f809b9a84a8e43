import { Connection } from '../../libs/log/src/kafka/connection.js'
import { metadata } from '../../libs/log/src/kafka/protocol.js'
import { startKafka, type KafkaCluster, type KafkaNode } from '../../scripts/kafka/cluster.js'
import { withAdmin } from '../support/kafka.js'
import { eventually } from '../support/processes.js'

/** Three real brokers, and what a scenario has done to them. */
class Brokers {
  private cluster?: KafkaCluster
  private readonly harmed = new Map<KafkaNode, 'killed' | 'frozen'>()

  get nodes() {
    return this.cluster!.nodes
  }

  get addresses() {
    return this.cluster!.brokers
  }

  async start() {
    this.cluster = await startKafka({
      size: 3,
      properties: {
        // Kafka notices a death in 6 s and not 9. What is timed starts only at its election.
        'broker.session.timeout.ms': 6000,
        'broker.heartbeat.interval.ms': 1000,
        'auto.leader.rebalance.enable': false,
      },
    })
  }

  async stop() {
    await this.cluster?.stop()
  }

  kill(node: KafkaNode) {
    this.harmed.set(node, 'killed')
    return node.kill()
  }

  freeze(node: KafkaNode) {
    this.harmed.set(node, 'frozen')
    node.pause()
  }

  /** Brings every broker back, and waits until each holds every partition again. */
  async heal() {
    const harmed = [...this.harmed]
    if (harmed.length === 0) return
    this.harmed.clear()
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

  /** A stock client could pick a frozen broker, and wait for it. */
  private ask<T>(question: (connection: Connection) => Promise<T>) {
    const connection = new Connection(this.nodes.find((node) => !this.harmed.has(node))!.address, {})
    return question(connection).finally(() => connection.close())
  }
}

export const brokers = new Brokers()
