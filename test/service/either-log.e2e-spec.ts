import { randomBytes } from 'node:crypto'
import { rmSync } from 'node:fs'
import { brokers, describeKafka, readTopic, uniquePrefix, withAdmin } from '../support/kafka.js'
import { eventually, http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { listenTo, rawSocket, storedBytes, times } from './wire.js'

const create = async (node: ServiceProcess, body = {}) =>
  (await http(node, 'POST /v1/sessions', { body })).body
const encryptionKey = (name: string) => `${name}:${randomBytes(32).toString('base64')}`

async function topicBytes(prefix: string) {
  const topics = (await withAdmin((admin) => admin.listTopics())).filter((name) => name.startsWith(prefix))
  const records = (await Promise.all(topics.map((name) => readTopic(name)))).flat()
  const parts = records.flatMap(({ key, value, headers }) => [key, value, ...Object.values(headers ?? {})])
  return parts.map((part) => Buffer.from(part ?? '').toString('latin1')).join('')
}

for (const [log, describeLog] of [
  ['the embedded log', describe],
  ['Kafka', describeKafka],
] as const) {
  const isKafka = log === 'Kafka'

  describeLog(`a node on ${log}`, () => {
    const topicPrefix = uniquePrefix()
    const encryptionKeys = [encryptionKey('old')]
    let node: ServiceProcess
    beforeAll(async () => {
      node = await startNode({
        ...(isKafka && { brokers, topicPrefix }),
        partitions: 3,
        encryptionKeys,
        logLevel: 'debug',
      })
    })
    afterAll(stopAll)

    it('loses no acknowledged write, and doubles none, when it is killed under load', async () => {
      const counters = await times(16, async () => ({ id: (await create(node)).id, acknowledged: 0 }))
      const increment = ({ id, acknowledged }: (typeof counters)[0]) =>
        http(node, 'PATCH /v1/session', {
          id,
          body: { increment: { n: 1 } },
          headers: { 'idempotency-key': `${acknowledged}` },
        })
      const load = counters.map(async (counter) => {
        while ((await increment(counter).catch(() => undefined))?.status === 200) counter.acknowledged++
      })
      await eventually(() => counters.every(({ acknowledged }) => acknowledged >= 20))
      await node.kill()
      await Promise.all(load)
      await node.restart()

      // The call that the kill cut off is repeated under its command id, so the count is exact.
      for (const counter of counters) {
        expect((await increment(counter)).body.attributes.n).toBe(counter.acknowledged + 1)
      }
    })

    it('stores and logs no id or plain value, and reads old values after a new key is put first', async () => {
      const attributes = { card: 'a-value-that-must-stay-secret' }
      const { id: first } = await create(node, { principal: 'a-visible-principal', attributes })
      const { id } = (await http(node, 'POST /v1/session/renew-id', { id: first })).body
      const brought = (await create(node, { id: 'an-id-that-the-caller-brought', notes: attributes })).id
      await http(node, 'DELETE /v1/session', { id: brought })
      await http(node, 'GET /v1/history')
      await node.stop()

      const secrets = [first, id.split('.')[2], brought, attributes.card, encryptionKeys[0]!.slice(4)]
      const stores = [await storedBytes(node.dataDir), ...(isKafka ? [await topicBytes(topicPrefix)] : [])]
      for (const stored of stores) expect(stored.includes('a-visible-principal')).toBe(true)
      for (const text of [...stores, node.output()])
        expect(secrets.filter((secret) => text.includes(secret))).toEqual([])

      await node.restart({ encryptionKeys: [encryptionKey('new'), ...encryptionKeys] })
      const updated = await http(node, 'PATCH /v1/session', { id, body: { set: { later: 1 } } })
      expect(updated.body.attributes).toEqual({ ...attributes, later: 1 })
    })

    if (isKafka) {
      it('rebuilds the same state when its folder was deleted', async () => {
        const state = async () => {
          const { sessions } = (await http(node, 'GET /v1/sessions?limit=1000')).body
          return sessions.map(({ resident, ...session }: Record<string, unknown>) => session)
        }
        const before = await state()
        await node.stop()
        rmSync(node.dataDir, { recursive: true })
        await node.restart()
        expect(before).toHaveLength(17)
        expect(await state()).toEqual(before)
      })
    }

    describe('sends events', () => {
      it('of the types asked for, and resumes behind the last one seen', async () => {
        const live = await listenTo(node, '?type=created,expired&type=invalidated')
        expect(live.response.headers.get('content-type')).toContain('text/event-stream')
        expect(live.response.headers.get('cache-control')).toBe('no-store')
        const { id, handle } = await create(node, { principal: 'line\nbreak', attributes: { a: 1 } })
        await http(node, 'DELETE /v1/session', { id })
        const [created, ended] = await live.first(2)
        expect(created).toMatchObject({
          type: 'created',
          handle,
          principal: 'line\nbreak',
          cursor: created.id,
        })
        expect(ended).toMatchObject({ type: 'invalidated', attributes: { a: 1 } })

        const start = /^id: (.*)$/m.exec(live.text())![1]
        const query = `?type=created,invalidated&after=${start}`
        const [again, resumed] = [
          await listenTo(node, query),
          await listenTo(node, query, { 'last-event-id': created.id }),
        ]
        expect((await again.first(2))[0].eventId).toBe(created.eventId)
        expect((await resumed.first(1))[0].eventId).toBe(ended.eventId)
        for (const listener of [live, again, resumed]) listener.close()
      })

      it.each(['after=nonsense', 'type=nonsense', 'group=a'])('or a problem, for %s', async (query) => {
        expect(await http(node, `GET /v1/events?${query}`)).toMatchObject({
          status: 400,
          body: { code: 'INVALID_REQUEST' },
        })
      })

      it('no faster than a listener reads them', async () => {
        const polls = async () =>
          Number(/^sojourn_calls_in_flight\S* (\d+)/m.exec((await http(node, 'GET /metrics')).text)![1])
        await eventually(async () => (await polls()) === 0)
        const slow = await rawSocket(node.url)
        await slow.write('GET /v1/events?type=attributeSet,created HTTP/1.0\r\nHost: localhost\r\n\r\n')
        await eventually(async () => (await polls()) === 1)
        slow.socket.pause()

        // More than the system's socket buffers take.
        const attributes = { big: 'x'.repeat(200_000) }
        for (let count = 0; count < 80; count++) await create(node, { attributes })
        await eventually(async () => (await polls()) === 0)

        slow.socket.resume()
        await eventually(() => slow.received().split('"attributeSet"').length - 1 === 80)
        slow.socket.destroy()
      })

      it('until it shuts down', async () => {
        const { ended } = await listenTo(node)
        expect(await node.stop()).toBe(0)
        await expect(ended).resolves.toBeUndefined()
      })
    })
  })
}
