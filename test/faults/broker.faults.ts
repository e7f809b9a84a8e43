import { setTimeout as sleep } from 'node:timers/promises'
import { eventually, http, metric, type ServiceProcess } from '../support/processes.js'
import { brokers } from './brokers.js'
import { Deployment, idIn, PATIENCE_MS } from './deployment.js'
import { Load } from './load.js'

const RESUME_MS = 5000

describe('Kafka', () => {
  let deployment: Deployment
  let nodes: ServiceProcess[]
  let scavenger: ServiceProcess
  let load: Load

  beforeEach(async () => {
    deployment = await Deployment.create({ graceSeconds: 0 })
    ;[nodes, scavenger] = await Promise.all([deployment.nodes(2), deployment.scavenger()])
    load = await Load.start(deployment, nodes)
  })

  /**
   * Waits until every node has acknowledged a write on every partition since Kafka last changed its leaders,
   * and holds that to the promise. A busy machine can make Kafka elect twice, hence "last".
   */
  async function expectWritesToResume(fault: string, lostBroker?: number) {
    const { name } = deployment.topics.events
    const faultAt = Date.now()
    let [known, electedAt] = ['', Infinity]
    const resumedAt = await eventually(async () => {
      const leaders = await brokers.leaders(name)
      const isLed =
        leaders.length > 0 && leaders.every(({ leader }) => leader !== -1 && leader !== lostBroker)
      const term = isLed && (await brokers.hasQuorums(name)) ? JSON.stringify(leaders) : ''
      if (term !== known) [known, electedAt] = [term, term ? Date.now() : Infinity]
      const firsts = load.counters.map(
        ({ acknowledged }) => acknowledged.find((at) => at > electedAt) ?? Infinity,
      )
      return Math.max(...firsts) < Infinity && Math.max(...firsts)
    }, 2 * PATIENCE_MS)
    process.stderr.write(
      `${fault}: Kafka had leaders after ${electedAt - faultAt} ms, and writes resumed ${resumedAt - electedAt} ms later\n`,
    )
    expect(resumedAt - electedAt).toBeLessThan(RESUME_MS)
  }

  async function expectFullRecovery() {
    await load.progress()
    await load.verify()
    for (const each of [...nodes, scavenger]) expect(await metric(each, 'rebuilds_total')).toBe(0)

    // Nobody reads this session, so only the scavenger can end it.
    const { body } = await http(nodes[0]!, 'POST /v1/sessions?timeoutMs=60000', {
      body: { maxInactiveSeconds: 0.1 },
    })
    expect(body).toHaveProperty('handle')
    await eventually(async () => {
      const { text } = await http(nodes[1]!, `GET /v1/sessions/${body.handle}/history`)
      return text.includes('"expired"')
    }, PATIENCE_MS)
  }

  const leaders = async () =>
    (await brokers.leaders(deployment.topics.events.name)).map(({ leader }) => leader)

  it('loses each broker in turn to kill -9', async () => {
    let failovers = 0
    for (const broker of brokers.nodes) {
      if ((await leaders()).includes(broker.id)) failovers++
      await brokers.kill(broker)
      await expectWritesToResume(`broker ${broker.id} killed`, broker.id)
      await brokers.heal()
    }
    // Each begins as a leader, but a busy machine can cost one its partitions before its turn.
    expect(failovers).toBeGreaterThanOrEqual(2)
    expect(load.local.refusals).toEqual([])
    expect(load.local.answered).toBeGreaterThan(100)
    await expectFullRecovery()
  })

  it('has a broker freeze, and wake up deposed', async () => {
    const [leader] = await leaders()
    brokers.freeze(brokers.nodes.find(({ id }) => id === leader)!)
    await expectWritesToResume('broker frozen', leader)
    await brokers.heal()
    expect(load.local.refusals).toEqual([])
    await expectFullRecovery()
  })

  it('has a leader cut off from the other brokers, while nodes still reach it', async () => {
    // This node will be on the old leader's side of the split, and so never hears of a new one.
    const stranded = await deployment.node({ brokers: brokers.strandedAddresses })
    const id = idIn(0)
    const call = async (node: ServiceProcess, route: string, body?: object) =>
      (await http(node, route, { id, body })).status
    const read = (node: ServiceProcess, consistency: string, timeoutMs = 500) =>
      call(node, `GET /v1/session?consistency=${consistency}&timeoutMs=${timeoutMs}`)
    expect(await call(stranded, 'POST /v1/sessions?timeoutMs=60000', { id })).toBe(201)

    // It is read throughout, so it holds a lease when the leader is cut off.
    let [hasEnded, isCutOff] = [false, true]
    const afterEnd = new Set<number>()
    const reading = (async () => {
      while (isCutOff) {
        const counts = hasEnded
        const status = await read(stranded, 'fresh')
        if (counts) afterEnd.add(status)
        await sleep(20)
      }
    })()
    expect(await read(stranded, 'fresh', 60_000)).toBe(200)

    const [leader] = await leaders()
    const deposed = brokers.nodes.find((node) => node.id === leader)!
    brokers.cutOff(deposed)
    const doomedWrite = call(stranded, 'POST /v1/sessions?timeoutMs=3000', { id: idIn(0) })
    const logout = call(nodes[0]!, 'DELETE /v1/session?timeoutMs=60000').finally(() => (hasEnded = true))
    await expectWritesToResume('leader cut off', leader)
    expect(await logout).toBe(204)

    for (const consistency of ['fresh', 'strict']) {
      for (const node of nodes) expect(await read(node, consistency, 60_000)).toBe(404)
      expect(await read(stranded, consistency)).toBe(503)
    }
    expect(await brokers.actsAsLeader(deposed, deployment.topics.events.name)).toBe(true)
    isCutOff = false
    await reading
    expect([...afterEnd]).toEqual([503])
    expect(await doomedWrite).toBeGreaterThanOrEqual(500)

    await brokers.heal()
    expect(await read(stranded, 'fresh', 60_000)).toBe(404)
    expect(await metric(stranded, 'rebuilds_total')).toBe(0)
    expect(load.local.refusals).toEqual([])
    await expectFullRecovery()
  })

  it('goes down altogether, and comes back', async () => {
    await Promise.all(brokers.nodes.map((broker) => brokers.kill(broker)))
    const { id } = load.counters[0]!
    const write = await http(nodes[0]!, 'POST /v1/sessions?timeoutMs=3000', { body: { id: idIn(0) } })
    // By now its lease has run out.
    const read = await http(nodes[0]!, 'GET /v1/session?timeoutMs=3000', { id })
    expect([read.body.code, write.body.code]).toEqual(['UNAVAILABLE', 'OUTCOME_UNKNOWN'])
    expect(write.body.detail).toMatch(/the log is out of reach/)
    expect(load.local.refusals).toEqual([])

    await Promise.all([brokers.heal(), expectWritesToResume('all brokers killed')])
    await expectFullRecovery()
  })
})
