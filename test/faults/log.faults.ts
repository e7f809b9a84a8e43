import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import kafkajs from 'kafkajs'
import { identify, wrap } from '#codec'
import { upTo } from '#projections'
import { stockClient, withAdmin } from '../support/kafka.js'
import { eventually, http, metric, runCli, tempFolder } from '../support/processes.js'
import { brokers } from './brokers.js'
import { Deployment, idIn, PARTITIONS, PATIENCE_MS } from './deployment.js'
import { Load } from './load.js'

const READ = 'GET /v1/session?consistency=strict&timeoutMs=60000'
/** A node checks the log after a pause of over 2 s. A topic replaced and refilled within a shorter one is not promised. */
const NOTICED_PAUSE_MS = 2500

describe('the log', () => {
  it('is deleted and created anew under a running, a stopped and a frozen node, and recovered from a folder', async () => {
    const deployment = await Deployment.create()
    const { log, events } = deployment.topics
    const nodes = await deployment.nodes(3)
    const [running, stopped, frozen] = nodes
    const before = await Load.start(deployment, nodes)
    await before.verify()
    const ends = await Promise.all(upTo(PARTITIONS).map((partition) => events.end(partition)))
    await stopped!.stop()
    process.kill(frozen!.pid, 'SIGSTOP')
    const frozenLongEnough = sleep(NOTICED_PAUSE_MS)

    await withAdmin(
      (admin) => admin.deleteTopics({ topics: [events.name], timeout: 30_000 }),
      brokers.addresses,
    )
    await eventually(async () => (await brokers.leaders(events.name)).length === 0, PATIENCE_MS)
    await expect(stopped!.restart()).rejects.toThrow(`topic ${events.name} is missing`)
    await eventually(() => log.topics([{ name: 'events', partitions: PARTITIONS }]), PATIENCE_MS)
    // Once the new topic is as long as the old, only the contents can tell them apart.
    for (const [partition, end] of ends.entries()) {
      const filler = upTo(end + 50).map(() => ({ key: null, value: Buffer.from('filler') }))
      await eventually(() => events.append(partition, filler), PATIENCE_MS)
    }
    await frozenLongEnough
    process.kill(frozen!.pid, 'SIGCONT')

    const lost = /has lost records that this (process|folder) holds.*--from-tables/
    await expect(stopped!.restart()).rejects.toThrow(lost)
    for (const node of [running!, frozen!]) {
      for (const { id } of before.counters) {
        const answer = await eventually(async () => {
          const { status, text } = await http(node, READ.replace('60000', '2000'), { id })
          return (status !== 503 || lost.test(text)) && status
        }, PATIENCE_MS)
        expect(answer).toBe(503)
      }
      await node.stop()
    }

    for (const node of nodes) {
      const file = join(tempFolder(), 'backup')
      expect(await runCli(['backup', file, '--from-tables', node.dataDir])).toMatchObject({ code: 0 })
      // The embedded log spares the brokers three more sets of topics.
      node.rewrite({ brokers: [], dataDir: tempFolder() })
      const restored = await runCli(['restore', file, '--keep-sessions', '--config', node.config])
      expect(restored).toMatchObject({ code: 0 })
      await before.verify([await node.restart()])
    }
  })

  it('is given more partitions', async () => {
    const deployment = await Deployment.create()
    const { log, events } = deployment.topics
    const nodes = await deployment.nodes(2)
    const load = await Load.start(deployment, nodes)
    const topicPartitions = [{ topic: events.name, count: PARTITIONS + 2 }]
    await withAdmin((admin) => admin.createPartitions({ topicPartitions }), brokers.addresses)
    const grown = await eventually(async () => {
      const [topic] = await log.topics([{ name: 'events', partitions: 1 }])
      return topic!.partitions > PARTITIONS && topic!
    })

    await nodes[1]!.restart({ partitions: PARTITIONS + 2 })
    await load.progress()
    await load.verify()
    expect(nodes[1]!.output()).toContain('partitions were added after the log was created, and stay unused')
    expect([await grown.end(PARTITIONS), await grown.end(PARTITIONS + 1)]).toEqual([0, 0])
  })

  it('is sent foreign bytes on every topic', async () => {
    const deployment = await Deployment.create({ historySeconds: 1 })
    const { events, snapshots, manifests, members, layout } = deployment.topics
    const [[node]] = await Promise.all([deployment.nodes(1), deployment.scavenger()])
    const load = await Load.start(deployment, [node!])

    const key = identify('default', load.counters[0]!.id).handle
    const messages = [
      { key, value: '{"type":"invalidated"}' },
      { key, value: null },
      { key, value: wrap(Buffer.from('an envelope around no commit')) },
      { key: null, value: wrap(Buffer.alloc(100)).subarray(0, 20) },
      { key: null, value: '', headers: { from: 'elsewhere' } },
    ].map((message) => ({ ...message, partition: 0 }))
    const producer = stockClient(brokers.addresses).producer({
      createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
    })
    await producer.connect()
    try {
      for (const { name: topic } of [events, snapshots, manifests, members, layout])
        await producer.send({ topic, messages, compression: kafkajs.CompressionTypes.GZIP })
    } finally {
      await producer.disconnect()
    }
    await load.progress()
    expect(await metric(node!, 'records_folded_total{outcome="foreign"}')).toBeGreaterThanOrEqual(
      messages.length,
    )

    await deployment.fill(node!, 5)
    await deployment.trimmedPast(0)
    const [newcomer] = await deployment.nodes(1)
    await load.verify([node!, newcomer!])
  })

  it('holds a record in a format from the future', async () => {
    const deployment = await Deployment.create()
    const [node] = await deployment.nodes(1)
    const load = await Load.start(deployment, [node!])
    await load.verify()
    const [affected, spared] = load.counters.map(({ id }) => id)
    const key = Buffer.from(identify('default', affected!).handle)
    await deployment.topics.events.append(0, [{ key, value: wrap(Buffer.from('perhaps a logout'), 3) }])

    const cause = /a record is in format 3, and this version of Sojourn reads formats up to 2: upgrade it/
    const refusals = [
      // This record's writer waited for no lease holder, so only a strict read is sure to come after it.
      await http(node!, READ, { id: affected }),
      await http(node!, 'GET /v1/session?timeoutMs=60000', { id: affected }),
      await http(node!, 'GET /v1/session?consistency=local', { id: affected }),
      await http(node!, 'POST /v1/sessions', { body: { id: idIn(0) } }),
    ]
    for (const { status, text } of refusals)
      expect([status, text]).toEqual([503, expect.stringMatching(cause)])

    for (const each of [() => node!, () => node!.restart()]) {
      const { status, text } = await http(await each(), 'GET /health/ready')
      expect([status, text]).toEqual([200, expect.stringMatching(cause)])
      expect((await http(node!, READ, { id: spared })).status).toBe(200)
    }
  })
})
