import { brokers, describeKafka, readTopic, uniquePrefix, withAdmin } from '../support/kafka.js'
import {
  eventually,
  http,
  startNode,
  startScavenger,
  stopAll,
  type ServiceProcess,
} from '../support/processes.js'
import { frame, keyEntry, listenTo, nestClient, rawSocket, times } from './wire.js'

describeKafka('two nodes and a scavenger on Kafka', () => {
  const apiKey = 'shop'
  const settings = {
    brokers,
    topicPrefix: uniquePrefix(),
    partitions: 3,
    graceSeconds: 0.1,
    tombstoneAfterSeconds: 1,
    apiKey,
    applications: {
      ends: { keys: [keyEntry('ends', 'sessions', 'admin')], sessionsPerPrincipal: { max: 3 } },
      refuses: {
        keys: [keyEntry('refuses', 'sessions', 'admin')],
        sessionsPerPrincipal: { max: 3, whenFull: 'refuse' as const },
      },
    },
  }
  let a: ServiceProcess, b: ServiceProcess, scavenger: ServiceProcess
  beforeAll(async () => {
    ;[a, b, scavenger] = await Promise.all([
      startNode(settings),
      startNode(settings),
      startScavenger(settings),
    ])
  })
  afterAll(stopAll)

  const either = (index: number) => (index % 2 ? a : b)
  const create = async (node: ServiceProcess, body = {}) =>
    (await http(node, 'POST /v1/sessions', { apiKey, body })).body
  const get = (node: ServiceProcess, id: string) => http(node, 'GET /v1/session', { apiKey, id })
  const update = (node: ServiceProcess, id: string, body: object, headers = {}) =>
    http(node, 'PATCH /v1/session', { apiKey, id, body, headers })
  const statusOnBoth = (id: string) => times(2, async (index) => (await get(either(index), id)).status)
  const members = async () => (await http(a, 'GET /v1/cluster', { apiKey })).body.members

  it('reads on one node what the other has just acknowledged', async () => {
    const { id } = await create(a)
    for (let n = 0; n < 40; n++) {
      await update(either(n), id, { set: { n } })
      expect((await get(either(n + 1), id)).body.attributes).toEqual({ n })
    }
  })

  it('counts each contended increment once', async () => {
    const { id } = await create(a)
    const answers = await times(100, (index) => update(either(index), id, { increment: { n: 1 } }))
    expect(new Set(answers.map(({ body }) => body.attributes.n)).size).toBe(100)
    expect((await get(b, id)).body.attributes.n).toBe(100)
  })

  it('lets one of several compare-and-sets win', async () => {
    const { id, version } = await create(a)
    const answers = await times(10, (index) =>
      update(either(index), id, { set: { index } }, { 'if-match': `"${version}"` }),
    )
    expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(9).fill(412)])
    expect((await get(b, id)).body.attributes).toEqual({
      index: answers.findIndex(({ status }) => status === 200),
    })
  })

  it.each(['invalidate', 'renewId'])(
    'makes %s final through a node that has not heard of the session',
    async (method) => {
      const client = await rawSocket(b.tcp)
      await client.write(frame({ pattern: 'sojourn.ping', id: 0 }))
      await client.answers(1)

      // The call is waiting for the frozen node when it wakes, and the session is behind a backlog.
      b.cli.child.kill('SIGSTOP')
      await times(30, () => create(a, { attributes: { filler: 'x'.repeat(10_000) } }))
      const { id } = await create(a)
      await client.write(frame({ pattern: `sojourn.${method}`, data: { apiKey, id }, id: 1 }))
      b.cli.child.kill('SIGCONT')

      const [, { err, response }] = await client.answers(2)
      client.socket.destroy()
      expect(err).toBeUndefined()
      expect(await statusOnBoth(id)).toEqual([404, 404])
      if (method === 'renewId') expect(await statusOnBoth(response.id)).toEqual([200, 200])
    },
  )

  it('takes a stock Nest ClientProxy through the whole lifecycle', async () => {
    const [one, other] = [nestClient(a), nestClient(b)]
    const { id, handle } = await one.send('create', { apiKey, attributes: { a: 1 } })
    expect(await other.send('update', { apiKey, id, set: { a: 2 } })).toMatchObject({ previous: { a: 1 } })
    expect(await one.send('passivate', { apiKey, id })).toBeNull()
    expect(await other.send('access', { apiKey, id })).toMatchObject({ attributes: { a: 2 }, isNew: false })
    const renewed = await one.send('renewId', { apiKey, id })
    expect(await other.send('get', { apiKey, id })).toBeNull()
    expect(await other.send('get', { apiKey, id: renewed.id })).toMatchObject({ handle })
    expect(await other.send('invalidate', { apiKey, id: renewed.id })).toBeNull()
    expect(await one.send('get', { apiKey, id: renewed.id })).toBeNull()
    for (const { proxy } of [one, other]) proxy.close()
  })

  it.each(['ends', 'refuses'])(
    'leaves the allowed number of twenty parallel logins, under a limit that %s',
    async (apiKey) => {
      const logins = await times(20, (index) =>
        http(either(index), 'POST /v1/sessions', { apiKey, body: { principal: 'ada' } }),
      )
      expect(logins.filter(({ status }) => status !== 201 && status !== 429)).toEqual([])
      for (const node of [a, b]) {
        expect((await http(node, 'GET /v1/sessions/count?principal=ada', { apiKey })).body).toEqual({
          count: 3,
        })
      }
    },
  )

  it("has ended all of a user's sessions but one on every node when it returns", async () => {
    const [kept, ...others] = await times(8, (index) => create(either(index), { principal: 'grace' }))
    const answer = await http(b, `DELETE /v1/sessions?principal=grace&except=${kept.handle}`, { apiKey })
    expect(answer.body).toEqual({ ended: 7 })
    expect((await Promise.all(others.map(({ id }) => statusOnBoth(id)))).flat()).toEqual(Array(14).fill(404))
    expect(await statusOnBoth(kept.id)).toEqual([200, 200])
  })

  it('expires an untouched session, and then writes its tombstone', async () => {
    const listener = await listenTo(b, '?type=expired', { authorization: `Bearer ${apiKey}` })
    const { handle } = await create(a, { maxInactiveSeconds: 0.5 })
    expect(await listener.first(1)).toMatchObject([{ handle, reason: 'idle' }])
    listener.close()

    await eventually(async () => {
      const records = await readTopic(`${settings.topicPrefix}.events`)
      const own = records.filter(({ key }) => key && [key.toString(), key.toString('hex')].includes(handle))
      expect(own.slice(0, 3).map(({ value }) => value === null)).toEqual([false, false, true])
    })
  })

  it('lists its members, and drops one that was killed', async () => {
    await eventually(async () => expect(await members()).toHaveLength(3))
    expect(await members()).toContainEqual(expect.objectContaining({ role: 'api', tcp: b.tcp }))
    expect(await members()).toContainEqual(expect.objectContaining({ role: 'scavenger', tcp: null }))
    await b.kill()
    await eventually(
      async () => expect(await members()).not.toContainEqual(expect.objectContaining({ tcp: b.tcp })),
      50_000,
    )
  })

  it('refuses an overdue session with the scavenger stopped', async () => {
    expect((await http(scavenger, 'GET /health/ready')).body.ready).toBe(true)
    expect((await http(scavenger, 'GET /metrics')).text).toContain('sojourn_')
    expect(await scavenger.stop()).toBe(0)

    const { id, expiresAt } = await create(a, { maxInactiveSeconds: 0.5 })
    await eventually(() => Date.now() > Date.parse(expiresAt))
    expect((await get(a, id)).status).toBe(404)
  })

  it('refuses to start on a compacted topic, and says what to change', async () => {
    const topicPrefix = uniquePrefix()
    const configEntries = [{ name: 'cleanup.policy', value: 'compact' }]
    await withAdmin((admin) =>
      admin.createTopics({
        topics: [{ topic: `${topicPrefix}.events`, configEntries }],
        waitForLeaders: false,
      }),
    )
    await expect(startNode({ brokers, topicPrefix })).rejects.toThrow(/^sojourn: .*cleanup\.policy.*\n$/m)
  })
})
