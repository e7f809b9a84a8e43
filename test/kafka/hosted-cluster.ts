import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import type { Logger } from '#log'
import { upTo } from '#projections'
import { startKafka, type KafkaCluster } from '../../scripts/kafka/cluster.js'
import { freePorts } from '../../scripts/ports.js'
import { classPath } from '../../scripts/kafka/jars.js'
import { uniquePrefix } from '../support/kafka.js'
import { tempFolder } from '../support/processes.js'
import { Operator, type Operation, type Right } from './operator.js'

export const SESSION_MS = 10_000
/** How long a test waits for something that must happen. It only bounds a failure. */
export const PATIENCE_MS = 150_000

const PASSWORD = 'correct-horse'
const USERS = upTo(40).map((n) => `user${n}`)
const SECURITY = 'org.apache.kafka.common.security'

/**
 * A cluster as someone else might run it: with SASL sessions that end, ACLs, a topic policy, and defaults of its
 * own. It expects three brokers, and only the first is up.
 */
class HostedCluster {
  /** On a listener without SASL, where everything is allowed. */
  operator!: Operator
  saslAddress!: string
  private cluster?: KafkaCluster
  private readonly unusedUsers = [...USERS]

  async start() {
    const plugins = tempFolder()
    const policy = fileURLToPath(new URL('StrictPolicy.java', import.meta.url))
    execFileSync('javac', ['-proc:none', '-cp', await classPath(), '-d', plugins, policy])
    const addresses = (await freePorts(3)).map((port) => `127.0.0.1:${port}`)
    const passwords = USERS.map((user) => `user_${user}="${PASSWORD}"`).join(' ')
    this.cluster = await startKafka({
      size: 3,
      controllers: 1,
      started: 1,
      plugins,
      properties: (defaults) => {
        const listener = `SASL://${addresses[Number(defaults['node.id']) - 1]}`
        return {
          listeners: `${defaults.listeners},${listener}`,
          'advertised.listeners': `${defaults['advertised.listeners']},${listener}`,
          'listener.security.protocol.map': `${defaults['listener.security.protocol.map']},SASL:SASL_PLAINTEXT`,
          'sasl.enabled.mechanisms': 'PLAIN,OAUTHBEARER',
          'listener.name.sasl.plain.sasl.jaas.config': `${SECURITY}.plain.PlainLoginModule required ${passwords};`,
          // Kafka's built-in validator takes unsigned tokens, and checks their expiry and scope.
          'listener.name.sasl.oauthbearer.sasl.jaas.config': `${SECURITY}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";`,
          'connections.max.reauth.ms': SESSION_MS,
          'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
          'super.users': 'User:ANONYMOUS',
          'create.topic.policy.class.name': 'StrictPolicy',
          'default.replication.factor': 3,
          'min.insync.replicas': 2,
          'offsets.topic.replication.factor': 1,
          'compression.type': 'zstd',
          'log.retention.ms': -1,
        }
      },
    })
    this.operator = new Operator(this.cluster.brokers[0]!)
    this.saslAddress = addresses[0]!
  }

  async startOtherBrokers() {
    await Promise.all(this.cluster!.nodes.slice(1).map((node) => node.restart()))
  }

  async stop() {
    await this.cluster?.stop()
  }

  /** The settings of a process that may do anything, on a log of its own. */
  place(topicPrefix = uniquePrefix()) {
    return {
      brokers: [this.operator.address],
      topicPrefix,
      partitions: 1,
      replicationFactor: 1,
      dataDir: tempFolder(),
    }
  }

  /** The settings of a new user, who has these rights and no others. */
  async user(topicPrefix: string, rights: Right[] = onTopics(topicPrefix)) {
    const kafkaUsername = this.unusedUsers.pop()!
    if (rights.length > 0) await this.operator.grant(kafkaUsername, rights)
    return {
      ...this.place(topicPrefix),
      brokers: [this.saslAddress],
      kafkaSasl: 'plain' as const,
      kafkaUsername,
      kafkaPassword: PASSWORD,
    }
  }
}

export const cluster = new HostedCluster()

export const EVERY_PROCESS: Operation[] = ['Read', 'Write', 'DescribeConfigs', 'Create']

export const onTopics = (topicPrefix: string, operations = EVERY_PROCESS) =>
  operations.map((operation): Right => [operation, 'Topic', `${topicPrefix}.`])

/** Keeps each warning and error, with its fields. */
export function complaints(): Logger & { lines: string[] } {
  const lines: string[] = []
  const note = (fields: object, message: string) => void lines.push(`${message} ${JSON.stringify(fields)}`)
  return { lines, debug() {}, info() {}, warn: note, error: note }
}
