// Real engines on a real embedded log, in this process, with a clock that the test moves.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { deferred, sleep } from '#async'
import { decodeEntry } from '#codec'
import { SessionNode } from '#engine'
import { LocalSessions } from '#in-process'
import { openEmbeddedLog, type Log, type Topic } from '#log'
import { openSessionLog, scan } from '#projections'
import { parseSettings, type SettingsInput } from '#settings'
import { ScavengerNode } from '../../apps/scavenger/src/scavenger-node.js'
import { Switchboard } from './switchboard.js'

export const START = Date.parse('2030-01-01T00:00:00Z')
export const at = (ms: number) => new Date(START + ms).toISOString()
export const code = (code: string, message: string | RegExp = '') => ({
  code,
  message: expect.stringMatching(message),
})

export async function until<T>(check: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (const end = Date.now() + 30_000; ; await sleep(20)) {
    const value = await check()
    if (value) return value
    if (Date.now() > end) throw new Error(`never true: ${check}`)
  }
}

/** One process's line to the shared log. It counts the round trips to the events topic, and can be held or cut. */
export class Line {
  trips = { appends: 0, ends: 0 }
  cut = false
  /** Is told of each request, and can fail it. */
  fault?: (request: string) => void
  private heldTopic = ''
  private held?: ReturnType<typeof deferred<void>>

  /** Until the function that this gives is called, the process hears of no new record, in one topic or in all. */
  lag(topic = '') {
    this.heldTopic = topic
    const held = (this.held = deferred())
    return () => held.resolve()
  }

  release() {
    this.held?.resolve()
  }

  to(log: Log, exclusive: boolean): Log {
    const originals = new Map<Topic, Topic>()
    const tap = (topic: Topic): Topic => {
      const pass = async <T>(kind: string, partition: number, work: () => Promise<T>) => {
        if (this.cut) throw new Error('the line is cut')
        this.fault?.(`${kind} ${topic.name}/${partition}`)
        if (kind in this.trips && topic.name.endsWith('events')) this.trips[kind]++
        return work()
      }
      const tapped: Topic = {
        name: topic.name,
        partitions: topic.partitions,
        append: (partition, records) => pass('appends', partition, () => topic.append(partition, records)),
        end: (partition) => pass('ends', partition, () => topic.end(partition)),
        range: (partition) => pass('ranges', partition, () => topic.range(partition)),
        trim: (partition, before) => pass('trims', partition, () => topic.trim(partition, before)),
        reader: () => {
          const reader = topic.reader()
          return {
            close: () => reader.close(),
            read: (partition, offset) =>
              pass('reads', partition, () =>
                reader
                  .read(partition, offset)
                  .finally(() => topic.name.endsWith(this.heldTopic) && this.held?.promise),
              ),
          }
        },
      }
      originals.set(tapped, topic)
      return tapped
    }
    return {
      exclusive,
      has: (name) => log.has(name),
      groups: (topic) => log.groups(originals.get(topic)!),
      topics: async (specs) => (await log.topics(specs)).map(tap),
      join: (options) => log.join({ ...options, topic: originals.get(options.topic)! }),
      close: async () => {},
    }
  }
}

interface ProcessOptions extends SettingsInput {
  ready?: boolean
  skewMs?: number
  /** A skew that the test can change. The process takes that for a jump, and a change of the rig's `now` for time passing. */
  clock?: { skewMs: number }
}

const rigs: Rig[] = []
// Last first, since a later rig's node may be using an earlier one's folder.
afterEach(async () => {
  for (const rig of rigs.splice(0).reverse()) await rig.close()
})

export class Rig {
  now = START
  readonly logged: string[] = []
  readonly switchboard = new Switchboard()
  private readonly closers: (() => Promise<void>)[] = []
  private processes = 0

  private readonly logger = Object.fromEntries(
    ['debug', 'info', 'warn', 'error'].map((level) => [
      level,
      (fields, message) => this.logged.push(`${level}: ${message} ${JSON.stringify(fields)}`),
    ]),
  )

  static async open(settings: SettingsInput = {}) {
    const rig = new Rig(await mkdtemp(join(tmpdir(), 'sojourn-')), { partitions: 2, ...settings })
    rig.log = await openEmbeddedLog({ folder: join(rig.folder, 'log'), logger: rig.logger })
    rig.source = await openSessionLog(rig.log, rig.settings.partitions, rig.logger, () => rig.now)
    rigs.push(rig)
    return rig
  }

  log!: Log
  source!: Awaited<ReturnType<typeof openSessionLog>>

  private constructor(
    readonly folder: string,
    private readonly settings: SettingsInput,
  ) {}

  /** A node that treats the log as it would Kafka, unless it is `exclusive`. Others can forward to it if it has an `address`. */
  async node({
    exclusive = false,
    ready = true,
    address,
    ...own
  }: ProcessOptions & { exclusive?: boolean; address?: string } = {}) {
    const { settings, line, environment } = this.process(own, exclusive)
    const node = await SessionNode.open(settings, { ...environment, role: 'api' })
    if (address) {
      this.switchboard.nodes.set(address, node)
      node.announce({ tcp: address })
    }
    const opened: LocalSessions[] = []
    const track = (sessions: LocalSessions) => (opened.push(sessions), sessions)
    this.closers.push(
      async () => (line.release(), void (await Promise.all(opened.map((sessions) => sessions.close())))),
    )
    const sessions = track(new LocalSessions(node, node.trusted('default')))
    if (ready) await node.ready()
    return Object.assign(sessions, {
      engine: node,
      line,
      dataDir: settings.dataDir,
      as: (application: string) => track(new LocalSessions(node, node.trusted(application))),
      withKey: (key: string) => track(new LocalSessions(node, node.authenticate(key))),
      metric: async (name: string) =>
        Number(
          (await node.metrics())
            .split('\n')
            .find((row) => row.startsWith(`sojourn_${name} `))
            ?.split(' ')[1],
        ),
    })
  }

  async scavenger({ ready = true, ...own }: ProcessOptions = {}) {
    const { settings, line, environment } = this.process(own, false)
    const scavenger = await ScavengerNode.open(settings, environment)
    this.closers.push(() => (line.release(), scavenger.close()))
    if (ready) await scavenger.ready()
    return Object.assign(scavenger, { line, dataDir: settings.dataDir })
  }

  async records() {
    const records = []
    for (let partition = 0; partition < this.source.partitions; partition++) {
      for await (const record of scan(this.source.events, partition)) records.push(record)
    }
    return records
  }

  /** What the log holds about a session, losers included: the types of its events, and "tombstone". */
  async story(handle: string) {
    return (await this.records()).map(decodeEntry).flatMap((entry): string[] => {
      if (!('handle' in entry) || entry.handle !== handle) return []
      return entry.kind !== 'commit'
        ? [entry.kind]
        : entry.commit.steps.flatMap(({ events }) => events.map(({ type }) => type))
    })
  }

  async close() {
    await Promise.all(this.closers.map((close) => close()))
    await this.log.close()
    await rm(this.folder, { recursive: true })
  }

  private process({ skewMs = 0, clock, ...own }: ProcessOptions, exclusive: boolean) {
    const line = new Line()
    const settings = parseSettings({
      dataDir: join(this.folder, `process-${this.processes++}`),
      ...this.settings,
      ...own,
    })
    return {
      settings,
      line,
      environment: {
        logger: this.logger,
        log: line.to(this.log, exclusive),
        connect: this.switchboard.connect,
        now: () => this.now + (clock?.skewMs ?? skewMs),
        monotonic: clock && (() => this.now),
      },
    }
  }
}

export async function oneNode(settings: SettingsInput = {}) {
  const rig = await Rig.open(settings)
  return { rig, node: await rig.node() }
}

export async function twoNodes(settings: SettingsInput = {}) {
  const rig = await Rig.open(settings)
  const [a, b] = await Promise.all([rig.node(), rig.node()])
  return { rig, a, b }
}

export const times = <T>(count: number, make: (index: number) => T) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)))
