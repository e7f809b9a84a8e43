import { join } from 'node:path'
import { openNode } from '#in-process'
import { openKafkaLog } from '#log'
import { BrokerConnection } from '../../libs/log/src/kafka/connection.js'
import { fetch } from '../../libs/log/src/kafka/protocol.js'
import { uniquePrefix } from '../support/kafka.js'
import { eventually, http, metric, runCli, startNode, tempFolder } from '../support/processes.js'
import { withNode } from '../tools/support.js'
import { cluster, complaints, PATIENCE_MS } from './hosted-cluster.js'
import type { Test } from './overlapping.js'

const CODECS = ['uncompressed', 'gzip', 'snappy', 'lz4', 'zstd']

/** How the broker has stored the batches of a topic's first partition. */
async function codecsIn(topic: string) {
  const connection = new BrokerConnection(cluster.operator.address, {})
  const request = fetch(new Map([[{ topic, index: 0 }, { offset: 0 }]]), 0, 1 << 20)
  const answers = await connection.send(request).finally(() => connection.close())
  const batches = answers.get(`${topic}/0`)!.batches!
  const found = new Set<string>()
  for (let at = 0; at + 61 <= batches.length; at += 12 + batches.readInt32BE(at + 8))
    found.add(CODECS[batches[at + 22]! & 7]!)
  return [...found]
}

export function testTopicSettings(test: Test) {
  test('reads on as compression.type changes, and so do a new node and a backup', async () => {
    const place = cluster.place()
    const events = `${place.topicPrefix}.events`
    // Several blocks of each codec.
    const text = Array.from({ length: 30_000 }, (_, n) => n).join(' ')
    await withNode(place, async (sessions) => {
      for (const codec of CODECS) {
        await cluster.operator.set(events, 'compression.type', codec)
        await eventually(async () => {
          await sessions.get('missing', { consistency: 'strict' })
          expect(await codecsIn(events)).toContain(codec)
        })
        await sessions.create({ id: codec, attributes: { text } }, { timeoutMs: 60_000 })
      }
    })

    await withNode({ ...place, dataDir: tempFolder() }, async (sessions) => {
      for (const codec of CODECS) expect((await sessions.get(codec))?.attributes.text === text).toBe(true)
    })
    const file = join(tempFolder(), 'sessions.backup')
    const where = ['--brokers', place.brokers[0]!, '--topic-prefix', place.topicPrefix]
    expect(await runCli(['backup', file, ...where])).toMatchObject({ code: 0 })
  })

  test("sets only what safety needs if a policy refuses more, and reads the broker's default codec", async () => {
    const settings = await cluster.user(`no-tuning-${uniquePrefix()}`)
    const events = `${settings.topicPrefix}.events`
    const logger = complaints()
    const sessions = await openNode({ ...settings, logger })
    await sessions.create({ principal: 'ada' }, { timeoutMs: 60_000 }).finally(() => sessions.close())

    expect(logger.lines).toContainEqual(expect.stringContaining('The platform team decides segment.ms'))
    expect(await cluster.operator.settingsOf(events)).toEqual({
      'retention.ms': '-1',
      'retention.bytes': '-1',
      'min.insync.replicas': '1',
    })
    expect(await codecsIn(events)).toEqual(['zstd'])
  })

  test("shows the broker's words if a policy refuses what safety needs", async () => {
    const attempt = openNode({ ...cluster.place(`no-retention-${uniquePrefix()}`), logger: complaints() })
    await expect(attempt).rejects.toThrow(
      /POLICY_VIOLATION: The platform team decides retention.ms.*Create it beforehand/,
    )
  })

  test('warns of a retention that is only inherited', async () => {
    const { brokers, topicPrefix } = cluster.place()
    const topic = `${topicPrefix}.events`
    await cluster.operator.admin((admin) =>
      admin.createTopics({
        topics: [{ topic, numPartitions: 1, replicationFactor: 1 }],
        waitForLeaders: false,
      }),
    )
    const logger = complaints()
    const log = await openKafkaLog({ brokers, topicPrefix, replicationFactor: 1, logger })
    await log.topics([{ name: 'events', partitions: 1 }]).finally(() => log.close())
    expect(logger.lines).toEqual([
      expect.stringMatching(`only inherited.*--topic ${topic} --add-config retention.ms=-1`),
    ])
  })

  test('notices that a topic has become unsafe, and serves on', async () => {
    const place = cluster.place()
    const node = await startNode(place)
    expect(await metric(node, 'kafka_unsafe_topics')).toBe(0)
    await cluster.operator.set(`${place.topicPrefix}.events`, 'retention.ms', '604800000')
    await eventually(async () => (await metric(node, 'kafka_unsafe_topics')) === 1, PATIENCE_MS)
    await eventually(() => expect(node.output()).toMatch(/has become unsafe.*--add-config retention.ms=-1/))
    expect(await http(node, 'POST /v1/sessions?timeoutMs=60000', { body: {} })).toMatchObject({ status: 201 })
    await node.stop()
  })
}
