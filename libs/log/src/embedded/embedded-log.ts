import { sleep } from '#async'
import { isDiskFull } from '../leveldb/disk-full.js'
import type {
  EmbeddedLogOptions,
  GroupMember,
  GroupOptions,
  Groups,
  Log,
  Logger,
  Topic,
  TopicSpec,
} from '../log.js'
import { ACKNOWLEDGED_FILE } from './acknowledged-count.js'
import { decodeTopic, encodeTopic, isIntact, TOPIC_KEYS, topicName } from './format.js'
import { EmbeddedGroup } from './group.js'
import { EmbeddedGroups } from './groups.js'
import { LogStore, type Database } from './store.js'
import { EmbeddedTopic } from './topic.js'

const SWEEP_MS = { min: 100, max: 60_000 }
const REOPEN_MS = 1000

/** Every topic in one LevelDB, for one process. */
export class EmbeddedLog implements Log {
  readonly exclusive = true
  readonly #topics = new Map<string, EmbeddedTopic>()
  readonly #groups = new Map<string, EmbeddedGroup>()
  readonly #sweepers = new Map<EmbeddedTopic, Promise<void>>()
  readonly #closing = new AbortController()
  #recovering: Promise<void> | undefined
  #closed: Promise<void> | undefined

  private constructor(
    private readonly store: LogStore,
    private readonly logger: Logger,
  ) {
    store.onFull = (error) => void (this.#recovering = this.#recover(error))
  }

  static async open({ folder, logger }: EmbeddedLogOptions): Promise<Log> {
    const store = await LogStore.open(folder)
    const log = new EmbeddedLog(store, logger)
    try {
      await log.#load()
      void log.#finishTrims()
      return log
    } catch (thrown) {
      const error = store.explain(thrown)
      await store.close()
      throw error
    }
  }

  static inMemory(db: Database, logger: Logger): Log {
    return new EmbeddedLog(LogStore.inMemory(db), logger)
  }

  async topics(specs: readonly TopicSpec[]): Promise<Topic[]> {
    this.store.checkOpen()
    const topics = specs.map(({ name, partitions, retentionMs }) => {
      const topic =
        this.#topics.get(name) ?? new EmbeddedTopic(this.store, name, this.#topics.size, partitions)
      this.#topics.set(name, topic)
      if (retentionMs !== undefined && !this.#sweepers.has(topic)) {
        this.#sweepers.set(topic, this.#sweep(topic, retentionMs))
      }
      return topic
    })
    // Existing topics are written again too, so that a caller waits for a topic that another caller is still creating.
    await this.store.put(topics.map(({ name, id, partitions }) => encodeTopic(name, id, partitions)))
    return topics
  }

  has(name: string): Promise<boolean> {
    return Promise.resolve(this.#topics.has(name))
  }

  join(options: GroupOptions): GroupMember {
    this.store.checkOpen()
    const group = this.#groups.get(options.group) ?? new EmbeddedGroup(this.store, this.logger)
    this.#groups.set(options.group, group)
    return group.join(options, this.#topics.get(options.topic.name)!)
  }

  groups({ name }: Topic): Groups {
    return new EmbeddedGroups(this.store, this.#topics.get(name)!, this.#groups)
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close())
  }

  async #close(): Promise<void> {
    this.#closing.abort()
    // Close the groups first, while their members can still commit offsets.
    await Promise.all([...this.#groups.values()].map((group) => group.close()))
    await Promise.all([...this.#topics.values()].map((topic) => topic.closeReaders()))
    await this.#recovering
    await this.store.close()
    await Promise.all(this.#sweepers.values())
  }

  /** Tries to reopen the store at intervals, until the disk has enough space. */
  async #recover({ message }: Error): Promise<void> {
    const { signal } = this.#closing
    this.logger.error({ cause: message }, 'The disk is full, and the log will resume when there is space')
    for (await sleep(REOPEN_MS, signal); !signal.aborted; await sleep(REOPEN_MS, signal)) {
      try {
        await this.store.reopen(() => this.#load())
        this.logger.info({}, 'The log has been reopened')
        return void this.#finishTrims()
      } catch (err) {
        if (!isDiskFull(err)) return this.logger.error({ err }, 'Could not reopen the log')
      }
    }
  }

  async #finishTrims(): Promise<void> {
    try {
      for (const topic of this.#topics.values())
        for (const partition of topic.all) await partition.finishTrims()
    } catch (err) {
      if (!this.#closing.signal.aborted) this.logger.warn({ err }, 'Could not delete trimmed records')
    }
  }

  async #load(): Promise<void> {
    const { store } = this
    const stored = new Set<string>()
    let appended = 0
    for (const [key, value] of await store.db.iterator(TOPIC_KEYS).all()) {
      if (!isIntact(key, value)) throw store.damaged('the list of topics fails its checksum')
      const { id, partitions } = decodeTopic(value)
      const name = topicName(key)
      const topic = this.#topics.get(name) ?? new EmbeddedTopic(store, name, id, partitions)
      this.#topics.set(name, topic)
      stored.add(name)
      await Promise.all(topic.all.map((partition) => partition.load()))
      for (const { end } of topic.all) appended += end
    }
    // Forget topics that never reached the disk. The calls that were creating them have already been rejected.
    for (const name of this.#topics.keys()) if (!stored.has(name)) this.#topics.delete(name)
    if ([...this.#topics.values()].some(({ id }) => id >= this.#topics.size))
      throw store.damaged('a topic is missing')
    const lost = store.acknowledged.count - appended
    if (lost > 0) {
      throw store.damaged(
        `${lost} acknowledged records are missing (deleting its ${ACKNOWLEDGED_FILE} file accepts the loss, which can undo logouts)`,
      )
    }
    store.acknowledged.add(-lost)
  }

  async #sweep(topic: EmbeddedTopic, retentionMs: number): Promise<void> {
    const { signal } = this.#closing
    while (!signal.aborted) {
      for (const partition of topic.all) {
        await partition.trimOlderThan(Date.now() - retentionMs).catch((err: unknown) => {
          if (!signal.aborted)
            this.logger.warn({ err, partition: partition.name }, 'Could not drop old records')
        })
      }
      await sleep(Math.min(Math.max(retentionMs / 2, SWEEP_MS.min), SWEEP_MS.max), signal)
    }
  }
}
