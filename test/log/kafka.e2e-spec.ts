import { once } from 'node:events'
import { createServer, type AddressInfo, type Socket } from 'node:net'
import { jest } from '@jest/globals'
import kafkajs, { type ProducerRecord } from 'kafkajs'
import { LogMisconfigured, openKafkaLog, type KafkaLogOptions, type Log } from '#log'
import { Cluster } from '../../libs/log/src/kafka/cluster.js'
import { BrokerConnection } from '../../libs/log/src/kafka/connection.js'
import { Coordinator } from '../../libs/log/src/kafka/coordinator.js'
import { freePorts } from '../../scripts/ports.js'
import {
  brokers,
  describeKafka,
  readTopic,
  silent,
  stockClient,
  uniquePrefix,
  withAdmin,
} from '../support/kafka.js'
import { describeTopics } from './conformance.js'
import { describeGroups } from './group-conformance.js'
import { eventually, firstAssignment, readAll, record, texts, type Subject } from './support.js'

const { AssignerProtocol, CompressionCodecs, CompressionTypes, ConfigResourceTypes, Partitioners } = kafkajs

const removeTopics = (prefix: string) =>
  withAdmin(async (admin) => {
    const topics = (await admin.listTopics()).filter((topic) => topic.startsWith(prefix))
    if (topics.length > 0) await admin.deleteTopics({ topics, timeout: 30_000 })
  })

function subject(): Subject {
  const topicPrefix = uniquePrefix()
  return {
    open: (logger) => openKafkaLog({ brokers, topicPrefix, logger }),
    remove: () => removeTopics(topicPrefix),
  }
}

describeKafka('the Kafka log', () => {
  describeTopics(subject)
  describeGroups(subject)

  describe('beside other clients', () => {
    let topicPrefix: string
    let events: string
    let logs: Log[]
    beforeEach(() => {
      topicPrefix = uniquePrefix()
      events = `${topicPrefix}.events`
      logs = []
    })
    afterEach(async () => {
      await Promise.all(logs.map((log) => log.close()))
      await removeTopics(topicPrefix)
    })

    async function open({
      retentionMs,
      ...options
    }: Partial<KafkaLogOptions> & { retentionMs?: number } = {}) {
      const log = await openKafkaLog({ brokers, topicPrefix, logger: silent, ...options })
      logs.push(log)
      const [topic] = await log.topics([{ name: 'events', partitions: 3, retentionMs }])
      return { log, topic: topic! }
    }

    it.each([0, -1])('believes no broker that acknowledges every write at the offset %i', async (offset) => {
      const { topic: first } = await open()
      expect(await first.append(0, [record('first')])).toBe(0)
      const { topic: later } = await open()

      const { send } = BrokerConnection.prototype
      const spy = jest.spyOn(BrokerConnection.prototype, 'send')
      spy.mockImplementation(async function (this: BrokerConnection, request, timeoutMs) {
        const answers = await send.call(this, request, timeoutMs)
        if (request.apiName === 'Produce') answers.forEach((answer) => (answer.offset = offset))
        return answers
      })
      try {
        for (const topic of [first, later])
          await expect(topic.append(0, [record('next')])).rejects.toThrow(`impossible offset ${offset}`)
      } finally {
        spy.mockRestore()
      }
      expect(await first.append(0, [record('last')])).toBe(3)
    })

    async function sendForeign(send: Omit<ProducerRecord, 'topic'>, transactionalId?: string) {
      const producer = stockClient().producer({
        transactionalId,
        createPartitioner: Partitioners.DefaultPartitioner,
      })
      await producer.connect()
      const transaction = transactionalId ? await producer.transaction() : undefined
      await (transaction ?? producer).send({ topic: events, ...send })
      await transaction?.commit()
      await producer.disconnect()
    }

    it.each([
      [undefined, { 'retention.ms': '-1', 'segment.ms': '86400000' }],
      [3_600_000, { 'retention.ms': '3600000', 'segment.ms': '3600000' }],
    ])('creates a topic with retentionMs %s', async (retentionMs, expected) => {
      await open({ retentionMs })
      const { resources } = await withAdmin((admin) =>
        admin.describeConfigs({
          includeSynonyms: false,
          resources: [{ type: ConfigResourceTypes.TOPIC, name: events }],
        }),
      )
      const own = resources[0]!.configEntries.filter(
        ({ configSource }) => configSource === kafkajs.ConfigSource.TOPIC_CONFIG,
      )
      expect(Object.fromEntries(own.map((entry) => [entry.configName, entry.configValue]))).toMatchObject({
        ...expected,
        'cleanup.policy': 'delete',
        'retention.bytes': '-1',
        'compression.type': 'producer',
        'max.message.bytes': '1048588',
        'unclean.leader.election.enable': 'false',
      })
    })

    it.each([
      ['cleanup.policy', 'compact,delete', 'delete'],
      ['retention.ms', '604800000', '-1'],
      ['retention.bytes', '1000000', '-1'],
      ['max.message.bytes', '1000', '1048588'],
    ])('refuses a topic with %s=%s', async (name, value, wanted) => {
      const settings = Object.entries({ 'retention.ms': '-1', [name]: value })
      const configEntries = settings.map(([name, value]) => ({ name, value }))
      await withAdmin((admin) =>
        admin.createTopics({ topics: [{ topic: events, configEntries }], waitForLeaders: false }),
      )
      const attempt = open()
      await expect(attempt).rejects.toThrow(LogMisconfigured)
      await expect(attempt).rejects.toThrow(
        new RegExp(`${name}=${value} .* --topic ${events} --add-config ${name}=${wanted}$`),
      )
    })

    it('says what to change when a topic cannot be created', async () => {
      await expect(open({ replicationFactor: 50 })).rejects.toThrow('Lower the replication factor')
      await expect(open({ topicPrefix: 'no spaces' })).rejects.toThrow('Use only letters')
    })

    it('lets several nodes create a topic at once, and write at once', async () => {
      const offsets = await Promise.all(
        [1, 2, 3, 4].map(async () => (await open()).topic.append(2, [record('a')])),
      )
      expect(offsets.sort()).toEqual([0, 1, 2, 3])
      expect(await readTopic(events)).toMatchObject([0, 1, 2, 3].map((offset) => ({ partition: 2, offset })))
    })

    it('gives the callers of one round the same promise, and a later caller another', async () => {
      const { topic } = await open()
      const first = topic.end(0)
      expect(topic.end(0)).toBe(first)
      await new Promise(setImmediate)
      const later = topic.end(0)
      expect(later).not.toBe(first)
      expect(await Promise.all([first, later])).toEqual([0, 0])
    })

    it('fails for a deleted topic without creating it again, while another carries on', async () => {
      const { log, topic } = await open()
      const [other] = await log.topics([{ name: 'other', partitions: 1 }])
      await removeTopics(events)
      await eventually(() => expect(topic.end(0)).rejects.toThrow(events))
      const calls = [topic, other!].flatMap((each) => [each.append(0, [record('a')]), each.end(0)])
      const outcomes = (await Promise.allSettled(calls)).map(({ status }) => status)
      expect(outcomes).toEqual(['rejected', 'rejected', 'fulfilled', 'fulfilled'])
      expect(await withAdmin((admin) => admin.listTopics())).not.toContain(events)
    })

    it('writes what a stock consumer reads', async () => {
      const { topic } = await open()
      await topic.append(0, [record('a'), { key: null, value: null, headers: { ended: '7' } }])
      const seen: kafkajs.KafkaMessage[] = []
      const consumer = stockClient().consumer({ groupId: topicPrefix, maxWaitTimeInMs: 100 })
      try {
        await consumer.subscribe({ topic: events, fromBeginning: true })
        await consumer.run({ eachMessage: async ({ message }) => void seen.push(message) })
        await eventually(() => expect(seen).toHaveLength(2))
      } finally {
        await consumer.disconnect()
      }
      expect(seen).toMatchObject([
        record('a'),
        { key: null, value: null, headers: { ended: Buffer.from('7') } },
      ])
      expect(Math.abs(Number(seen[0]!.timestamp) - Date.now())).toBeLessThan(600_000)
    })

    it("reads other clients' batches, and names one that it cannot read", async () => {
      const { topic } = await open()
      const messages = (partition: number, ...values: string[]) =>
        values.map((value) => ({ partition, value }))
      // Snappy's encoding of a short input is its length, then one literal.
      const compress = async ({ buffer }: { buffer: Buffer }) =>
        Buffer.from([buffer.length, (buffer.length - 1) << 2, ...buffer])
      CompressionCodecs[CompressionTypes.Snappy] = () => ({ compress })
      await sendForeign({ messages: messages(0, 'a') })
      await sendForeign({ messages: messages(0, 'b', 'c'), compression: CompressionTypes.GZIP })
      expect(texts(await readAll(topic, 0, 2))).toEqual(['c'])
      await sendForeign({ messages: messages(0, 'd'), compression: CompressionTypes.Snappy })
      await sendForeign({ messages: messages(1, 'e') }, topicPrefix)

      expect(texts(await readAll(topic, 0))).toEqual(['a', 'b', 'c', 'd'])
      await expect(topic.reader().read(1, 0)).rejects.toThrow(
        `offset 0 of ${events}/1 is part of a transaction`,
      )
    })

    it('shows its groups to the usual tools', async () => {
      const { log, topic } = await open()
      const assignment = await firstAssignment(log, topic, 2)
      await assignment.commit(new Map([[1, 5]]))
      const groupId = `${topicPrefix}.readers`
      await withAdmin(async (admin) => {
        const [group] = (await admin.describeGroups([groupId])).groups
        expect(group).toMatchObject({ state: 'Stable', protocolType: 'consumer' })
        const { assignment } = AssignerProtocol.MemberAssignment.decode(group!.members[0]!.memberAssignment)!
        expect(assignment).toEqual({ [events]: [0, 1] })
        expect(await admin.fetchOffsets({ groupId })).toMatchObject([
          { partitions: [{ partition: 1, offset: '5' }] },
        ])
        await log.close()
        expect((await admin.describeGroups([groupId])).groups).toMatchObject([{ state: 'Empty' }])
      })
    })

    it('has the broker refuse a member that does not know that it was replaced', async () => {
      const { log, topic } = await open()
      const cluster = new Cluster({ brokers, topicPrefix, logger: silent })
      const zombie = new Coordinator(cluster, `${topicPrefix}.readers`, events)
      const at = (offset: number) => ({ offsets: new Map([[0, offset]]), owner: undefined })
      try {
        const { membership } = await eventually(() => zombie.join(1, new AbortController().signal))
        await zombie.commit(membership, at(1))
        await zombie.leave()
        const assignment = await firstAssignment(log, topic, 1)
        await expect(zombie.commit(membership, at(2))).rejects.toThrow('not aware of this member')
        expect(await assignment.committed()).toEqual(new Map([[0, 1]]))
      } finally {
        zombie.connections.close()
        cluster.close()
      }
    })

    it('gets past seeds that are dead or silent', async () => {
      const sockets: Socket[] = []
      const mute = createServer((socket) => sockets.push(socket.on('error', () => {}))).listen(0, '127.0.0.1')
      await once(mute, 'listening')
      const ports = [(mute.address() as AddressInfo).port, ...(await freePorts(1))]
      try {
        const { topic } = await open({ brokers: [...ports.map((port) => `127.0.0.1:${port}`), ...brokers] })
        expect(await topic.append(0, [record('a')])).toBe(0)
      } finally {
        for (const socket of sockets) socket.destroy()
        mute.close()
      }
    })
  })
})

it('names the brokers that it cannot reach, and why', async () => {
  const seeds = (await freePorts(2)).map((port) => `127.0.0.1:${port}`)
  const attempt = openKafkaLog({ brokers: seeds, topicPrefix: 'unused', logger: silent })
  await expect(attempt).rejects.toThrow(LogMisconfigured)
  await expect(attempt).rejects.toThrow(
    new RegExp(`${seeds.join(', ')}.*ECONNREFUSED.*that Kafka is running`),
  )
})
