import { openRuntime, Views, type Runtime } from '#engine'
import type { Projection } from '#in-process'
import type { Logger, NewRecord, Topic } from '#log'
import { entryToTell, maskEntry, Runner, closeResources, type Sink } from '#projections'
import type { Settings } from '#settings'
import { startInterceptors, starting } from '#startup'
import { feedRecords, type FeedOptions } from './cloud-events.js'
import { ToolError } from './tool.js'

export interface RelayOptions {
  /** Publishes only this application's events, under a consumer group and position of its own. */
  application?: string
  /** Where to start the first time. */
  from: 'beginning' | 'now'
  withValues?: boolean
  /** Also publishes the type `erased`, which older readers of the feed may not expect. */
  withErasures?: boolean
  /** The retention of the feed topic. Used only if the topic has to be created. */
  retentionSeconds: number
}

export interface Relay extends Pick<Projection, 'done' | 'close'> {
  readonly topic: string
  /** Events that this process has published. */
  readonly published: number
}

const BATCH_COMMITS = 1024
const APPEND_BYTES = 512 * 1024

/** Publishes each event that applied to the feed topic, at least once. Relays share the partitions between them. */
export async function startRelay(settings: Settings, options: RelayOptions, logger: Logger): Promise<Relay> {
  const { application, from, withValues = false, retentionSeconds } = options
  if (application !== undefined && !/^[\w.-]{1,64}$/.test(application))
    throw new ToolError('--application must be 1 to 64 letters, digits, dots, dashes or underscores')
  const group = application === undefined ? 'relay' : `relay.${application}`

  const stack = await startInterceptors(settings)
  let runtime: Runtime | undefined
  let feed: Topic
  try {
    runtime = await openRuntime(settings, group, { logger })
    const { log, partitions } = runtime.source
    const spec = { name: 'feed', partitions, retentionMs: retentionSeconds * 1000 }
    feed = (await starting(log.topics([spec])))[0]!
  } catch (error) {
    if (runtime) await closeResources(runtime)
    await stack.stop()
    throw error
  }

  const shape = { views: new Views(stack), topicPrefix: settings.topicPrefix, withValues }
  const sink = new FeedSink(feed, shape, options)
  const runner = new Runner(runtime, { group, from, sink })
  const done = runner.done.finally(() => stack.stop())
  await Promise.race([runner.started, done])
  return {
    topic: feed.name,
    get published() {
      return sink.published
    },
    done,
    close: () => runner.close().then(() => done.catch(() => {})),
  }
}

class FeedSink implements Sink {
  readonly batch = BATCH_COMMITS
  published = 0

  constructor(
    private readonly feed: Topic,
    private readonly shape: FeedOptions,
    private readonly options: RelayOptions,
  ) {}

  /** One append at a time per partition, so that a retry cannot reorder events. Partitions run concurrently. */
  async deliver(...[folded, persist, erasures]: Parameters<Sink['deliver']>): Promise<void> {
    const { application, withErasures } = this.options
    const wanted = folded
      .filter(({ kind }) => withErasures || kind !== 'erasure')
      .map((each) => entryToTell(erasures, each))
      .filter(({ commit }) => (application ?? commit.application) === commit.application)

    for (let done = 0; done < wanted.length;) {
      await persist(async () => {
        const records: NewRecord[] = []
        let next = done
        for (let bytes = 0; next < wanted.length && bytes < APPEND_BYTES; next++) {
          for (const record of feedRecords(maskEntry(erasures, wanted[next]!), this.shape)) {
            records.push(record)
            bytes += record.value!.length
          }
        }
        await this.feed.append(erasures.partition % this.feed.partitions, records)
        this.published += records.length
        done = next
      })
    }
  }
}
