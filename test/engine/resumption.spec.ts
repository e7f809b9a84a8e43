import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { jest } from '@jest/globals'
import { SessionNode } from '#engine'
import { LocalSessions } from '#in-process'
import { OffsetOutOfRange, type Log, type Topic } from '#log'
import { listSnapshots, LogUnavailable, withRetries, scan, verifySnapshot } from '#projections'
import { parseSettings } from '#settings'
import { silent } from '../support/kafka.js'
import { Rig, times, until } from './rig.js'

/** The same topic, but `beforeRead` may fail each read, and a read gives one record. */
const faulty = (topic: Topic, beforeRead: (offset: number) => void): Topic => ({
  name: topic.name,
  partitions: topic.partitions,
  append: (partition, records) => topic.append(partition, records),
  trim: (partition, before) => topic.trim(partition, before),
  end: (partition) => topic.end(partition),
  range: (partition) => topic.range(partition),
  reader() {
    const reader = topic.reader()
    return {
      close: () => reader.close(),
      async read(partition, offset) {
        beforeRead(offset)
        const { records, end } = await reader.read(partition, offset)
        return { records: records.slice(0, 1), end }
      },
    }
  },
})

it('loads a snapshot through passing errors, reading no chunk twice, and says meanwhile what is wrong', async () => {
  const rig = await Rig.open({ partitions: 1, audit: false })
  const writer = await rig.node()
  const attributes = () => ({ value: randomBytes(150_000).toString('base64') })
  const sessions = await times(24, () => writer.create({ attributes: attributes() }))
  await rig.scavenger()
  const manifest = await until(async () => (await listSnapshots(rig.source, 0))[0])

  const served: number[] = []
  let isAway = true
  const beforeRead = (offset: number) => {
    if (isAway && served.length === 5) throw new Error('the broker is away')
    served.push(offset)
  }
  const log: Log = {
    exclusive: false,
    has: (name) => rig.log.has(name),
    join: (options) => rig.log.join(options),
    close: async () => {},
    topics: async (specs) =>
      (await rig.log.topics(specs)).map((topic) =>
        topic.name.endsWith('snapshots') ? faulty(topic, beforeRead) : topic,
      ),
  }
  const settings = parseSettings({ dataDir: join(rig.folder, 'new'), audit: false })
  const node = await SessionNode.open(settings, {
    logger: silent,
    log,
    role: 'api',
    now: () => rig.now,
  })
  const reader = new LocalSessions(node, node.trusted('default'))
  try {
    await until(() => node.status().problem?.includes('the broker is away'))
    isAway = false
    await node.ready()
    expect(served).toEqual([...Array(manifest.chunks).keys()])
    for (const { id, attributes } of sessions) expect(await reader.get(id)).toMatchObject({ attributes })
  } finally {
    await reader.close()
  }
})

it('goes on writing a snapshot after an append whose answer was lost', async () => {
  const rig = await Rig.open({ partitions: 1, audit: false })
  const writer = await rig.node()
  await times(24, () => writer.create({ attributes: { value: randomBytes(150_000).toString('base64') } }))
  const { snapshots } = rig.source
  const append = snapshots.append.bind(snapshots)
  jest.spyOn(snapshots, 'append').mockImplementation(async (partition, records) => {
    const offset = await append(partition, records)
    if (offset === 5) throw new Error('the broker is away')
    return offset
  })

  await rig.scavenger()
  const manifest = await until(async () => (await listSnapshots(rig.source, 0))[0])
  expect(await snapshots.end(0)).toBe(manifest.chunks + 1)
  await verifySnapshot(rig.source, 0, manifest)
})

describe('a scan with retries', () => {
  async function firstRecord(error: Error, retries: Parameters<typeof withRetries>[1]) {
    const { source } = await Rig.open()
    await source.snapshots.append(0, [{ key: null, value: null }])
    const snapshots = faulty(source.snapshots, () => {
      throw error
    })
    return scan(withRetries({ ...source, snapshots }, retries).snapshots, 0).next()
  }

  it('gives up in the end, with the cause', async () => {
    const attempt = firstRecord(new Error('the broker is away'), { ms: 500 })
    await expect(attempt).rejects.toThrow('cannot read the log, after 0.5 s: the broker is away')
    await expect(attempt).rejects.toThrow(LogUnavailable)
  })

  it('does not wait for what waiting cannot cure', async () => {
    await expect(firstRecord(new OffsetOutOfRange(), { ms: Infinity })).rejects.toThrow(OffsetOutOfRange)
  })

  it('ends when its owner stops', async () => {
    const stopping = new AbortController()
    const retries = { ms: Infinity, signal: stopping.signal, onFailure: () => stopping.abort() }
    await expect(firstRecord(new Error('the broker is away'), retries)).rejects.toMatchObject({
      name: 'AbortError',
    })
  })
})
