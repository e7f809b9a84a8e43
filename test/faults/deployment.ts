import { randomBytes } from 'node:crypto'
import { openKafkaLog } from '#log'
import { openTopics, upTo, type Topics } from '#projections'
import type { SettingsInput } from '#settings'
import { freePorts } from '../../scripts/ports.js'
import { idIn as idInPartition } from '../support/ids.js'
import { silent, uniquePrefix, withAdmin } from '../support/kafka.js'
import { eventually, http, ServiceProcess, stopAll } from '../support/processes.js'
import { brokers } from './brokers.js'

export const PARTITIONS = 3
/** How long a scenario waits for something that must happen. It only bounds a failure. */
export const PATIENCE_MS = 90_000

const BULK_VALUE_BYTES = 200_000

/** A new id whose session will be in this partition. */
export const idIn = (partition: number, partitions = PARTITIONS) => idInPartition(partition, partitions)

/** One scenario's topics and processes. */
export class Deployment {
  private static current?: Deployment

  /** Stopped before the processes are. */
  readonly loads: { stop(): Promise<void> }[] = []
  private readonly bulk = new Map<string, string>()

  private constructor(
    readonly topics: Topics,
    readonly settings: SettingsInput & { topicPrefix: string },
  ) {}

  static async create(settings: SettingsInput = {}) {
    const common = { brokers: brokers.addresses, topicPrefix: uniquePrefix(), replicationFactor: 3 }
    const log = await openKafkaLog({ ...common, logger: silent })
    const topics = await eventually(() => openTopics(log, settings.partitions ?? PARTITIONS), PATIENCE_MS)
    return (this.current = new Deployment(topics, { ...common, partitions: PARTITIONS, ...settings }))
  }

  /** Deletes the topics too, or every later failover would have to move them. */
  static async tearDown() {
    const { current } = this
    this.current = undefined
    await Promise.all(current?.loads.map((load) => load.stop()) ?? [])
    await stopAll()
    if (!current) return
    const { log, ...topics } = current.topics
    await log.close()
    await brokers.heal()
    const names = Object.values(topics).map(({ name }) => name)
    await withAdmin((admin) => admin.deleteTopics({ topics: names, timeout: 30_000 }), brokers.addresses)
  }

  nodes(count: number) {
    return Promise.all(upTo(count).map(() => this.node()))
  }

  /** Its ports are none that the system hands out, so they are still free when it comes back. */
  async node(settings: SettingsInput = {}) {
    const [httpPort, tcpPort] = await freePorts(2)
    return new ServiceProcess('serve', { ...this.settings, httpPort, tcpPort, ...settings }).restart()
  }

  scavenger() {
    return new ServiceProcess('scavenge', this.settings, { until: 'listening' }).restart()
  }

  /** Adds large sessions to partition 0, so that folding, loading or writing it takes long enough to interrupt. */
  async fill(node: ServiceProcess, megabytes: number) {
    for (let bytes = 0; bytes < megabytes * 2 ** 20; bytes += BULK_VALUE_BYTES) {
      const [id, value] = [idIn(0), randomBytes(BULK_VALUE_BYTES * 0.75).toString('base64')]
      const body = { id, attributes: { value } }
      const { status } = await http(node, 'POST /v1/sessions?timeoutMs=60000', { body })
      expect(status).toBe(201)
      this.bulk.set(id, value)
    }
  }

  async expectFilled(node: ServiceProcess) {
    for (const [id, value] of this.bulk) {
      const { status, body } = await http(node, 'GET /v1/session?timeoutMs=60000', { id })
      expect({ status, isIntact: body.attributes?.value === value }).toEqual({ status: 200, isIntact: true })
    }
  }

  /** Waits until a scavenger has trimmed partition 0 beyond an offset, so that only a snapshot leads on from there. */
  trimmedPast(offset: number) {
    return eventually(async () => (await this.topics.events.range(0)).start > offset, PATIENCE_MS)
  }
}
