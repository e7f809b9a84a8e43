import { LogMisconfigured, type Logger, type TopicSpec } from '../log.js'
import { faultOf, risksOf, weaknessOf, type Described } from './topic-settings.js'

/** Brokers apply retention every five minutes by default, so an alert can come before the first deletion. */
const RECHECK_MS = 15_000

interface WatchedTopic {
  spec: TopicSpec
  replicas: number
  fault?: string
  risks: string[]
  weakness?: string
}

/**
 * Checks each topic's settings on opening and then periodically, and logs each finding once. A running process keeps
 * using a topic that has become unsafe: stopping would save no record, and would make all logins fail.
 */
export class TopicWatch {
  readonly #topics = new Map<string, WatchedTopic>()
  readonly #timer = setTimeout(() => void this.#recheck(), RECHECK_MS).unref()
  #closed = false

  constructor(
    private readonly describe: (topic: string) => Promise<Described>,
    private readonly logger: Logger,
  ) {}

  get unsafeTopics(): number {
    return [...this.#topics.values()].filter(({ fault }) => fault).length
  }

  /** Throws if the topic's settings are unsafe. Otherwise returns a warning about too few replicas, if there is one. */
  async admit(topic: string, spec: TopicSpec, replicas: number): Promise<string | undefined> {
    const settings = await this.describe(topic)
    const fault = faultOf(topic, spec, settings)
    if (fault) throw new LogMisconfigured(`Kafka topic ${topic} cannot be used: ${fault}`)
    const weakness = weaknessOf(replicas, settings)
    const watched = { spec, replicas, weakness, risks: this.#topics.get(topic)?.risks ?? [] }
    this.#topics.set(topic, watched)
    this.#report(topic, watched, settings)
    return weakness
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#timer)
  }

  async #recheck(): Promise<void> {
    for (const [topic, watched] of this.#topics) {
      try {
        this.#report(topic, watched, await this.describe(topic))
      } catch (err) {
        this.logger.debug({ err, topic }, "Could not check a topic's settings")
      }
    }
    if (!this.#closed) this.#timer.refresh()
  }

  #report(topic: string, watched: WatchedTopic, settings: Described): void {
    const { logger } = this
    const fault = faultOf(topic, watched.spec, settings)
    if (fault && fault !== watched.fault)
      logger.error({ topic }, `Kafka topic ${topic} has become unsafe, and no process will start: ${fault}`)
    if (!fault && watched.fault) logger.info({ topic }, "The topic's settings are safe again")

    const risks = risksOf(topic, watched.spec, settings)
    for (const risk of risks) if (!watched.risks.includes(risk)) logger.warn({ topic }, risk)

    const weakness = weaknessOf(watched.replicas, settings)
    if (weakness && weakness !== watched.weakness) logger.warn({ topic }, `The topic now has ${weakness}`)
    Object.assign(watched, { fault, risks, weakness })
  }
}
