type Properties = Record<string, string | number | boolean>

export interface KafkaClusterOptions {
  /** How many brokers. One unless given; three survive the loss of one. */
  size?: number
  /** How many of them, from the first, are also controllers. All unless given. */
  controllers?: number
  /** How many of them, from the first, are started now. `restart` starts another. All unless given. */
  started?: number
  /** Of Apache Kafka. `KAFKA_VERSION` unless given. */
  version?: string
  /** A folder of classes for the brokers' class path. */
  plugins?: string
  /** The first broker's port, with the others after it. Free ports unless given. */
  port?: number
  /** Laid over each broker's defaults. */
  properties?: Properties | ((defaults: Properties) => Properties)
  /** For `kafka-storage format`, such as `--add-scram`. */
  formatArguments?: string[]
  /** Turns on the JVM's optimizing compiler: slower to start, faster under load. For benchmarks. */
  optimize?: boolean
}

export interface KafkaNode {
  /** Kafka's node id, from 1. */
  id: number
  address: string
  dataFolder: string
  /** Of its latest process. */
  pid(): number
  /** kill -9. */
  kill(): Promise<void>
  /** SIGSTOP. */
  pause(): void
  /** SIGCONT. */
  resume(): void
  /** Kills the broker if it runs, and starts it on the same port and data. */
  restart(): Promise<void>
}

export interface KafkaCluster {
  brokers: string[]
  nodes: KafkaNode[]
  /** Kills the brokers and removes their data, which also happens when this process ends in any way. */
  stop(): Promise<void>
}

export function startKafka(options?: KafkaClusterOptions): Promise<KafkaCluster>
