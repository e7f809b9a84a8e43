import dns from 'node:dns'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { jest } from '@jest/globals'
import { SessionClient } from '#client'
import { upTo } from '#projections'
import { freePorts } from '../../scripts/ports.js'
import { idIn } from '../support/ids.js'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { eventually, metric, stopAll, tempFolder } from '../support/processes.js'
import { CHART, type Manifest } from './chart.js'
import { CONTROL_PLANE, ControlPlane } from './control-plane.js'
import { Namespace } from './namespace.js'
import { Pod } from './pod.js'
import { describeWith } from './programs.js'

const EARLIER_CHART = 'test/fixtures/parallel-chart'

const required = { brokers: ['kafka:9092'], existingSecret: 'keys' }
const tagged = (tag: string) => ({ ...required, image: { tag } })
const [FIRST, SECOND, SCAVENGER] = ['sojourn-1-of-1-0', 'sojourn-1-of-1-1', 'sojourn-scavenger-0']

/** The first commands under a heading of the manual. */
function documented(heading: string) {
  const [, section] = readFileSync('docs/operations.md', 'utf8').split(`# ${heading}\n`)
  return /```sh\n([^`]+)```/.exec(section!)![1]!
}

describeWith(['helm', 'kubectl', ...CONTROL_PLANE], 'the chart in a cluster', () => {
  let cluster: ControlPlane
  let shop: Namespace

  const images = async () =>
    (await shop.pods())
      .filter(({ metadata }) => metadata.name !== SCAVENGER)
      .map(({ spec }) => spec.containers[0].image)

  /** Lets a rollout replace both nodes, and requires that it leaves the first alone while the second loads. */
  async function rollOut() {
    await shop.letGo(SECOND)
    await shop.report(SECOND, 'loading')
    await shop.counted(1)
    expect(await shop.stopping()).toEqual([])
    await shop.bringUp(SECOND)
    await shop.letGo(FIRST)
    await shop.bringUp(FIRST)
    await shop.counted(2)
  }

  beforeAll(() => (cluster = new ControlPlane()).start())
  beforeEach(async () => {
    shop = await Namespace.create(cluster)
  })
  afterAll(async () => {
    await cluster.stop()
    await stopAll()
  })

  it.each([
    [FIRST, SECOND],
    [SECOND, FIRST],
  ])('lets neither an upgrade nor a drain stop the last ready node while %s loads', async (loading, last) => {
    await shop.deploy(tagged('1'))
    await shop.bringUp(FIRST, SECOND)
    await shop.counted(2)
    await shop.report(loading, 'loading')
    await shop.counted(1)

    await shop.deploy(tagged('2'))
    expect(await shop.stopping()).not.toContain(last)
    const healthy = 'kubectl get pdb sojourn-1-of-1 -o jsonpath={.status.currentHealthy}'
    await eventually(async () => (await shop.shell(healthy)) === '1')
    await expect(shop.evict(last)).rejects.toThrow(/disruption budget/)

    await shop.bringUp(loading)
    await rollOut()
    expect(await images()).toEqual(['sojourn:2', 'sojourn:2'])
  })

  it('keeps a node when an upgrade cannot start, and recovers by the documented steps', async () => {
    await shop.deploy(tagged('1'))
    await shop.bringUp(FIRST, SECOND)
    await shop.deploy(tagged('broken'))
    await shop.letGo(SECOND)
    await shop.report(SECOND, 'loading')

    await shop.shell(documented('Upgrading the chart').replace('delete pod', 'delete --wait=false pod'))
    await shop.settled()
    await shop.letGo(SECOND)
    await shop.bringUp(SECOND)
    await shop.counted(2)
    expect(await shop.stopping()).toEqual([])
    expect(await images()).toEqual(['sojourn:1', 'sojourn:1'])
  })

  it('takes over the running pods of the earlier chart, by the step in the changelog', async () => {
    await shop.deploy({}, EARLIER_CHART)
    await shop.bringUp(SECOND)
    await shop.report(FIRST, 'loading')
    const identities = async () => (await shop.pods()).slice(0, 2).map(({ metadata }) => metadata.uid)
    const before = await identities()

    const [step] = /kubectl delete statefulset[^`]+/.exec(readFileSync('CHANGELOG.md', 'utf8'))!
    await shop.shell(step.replace('<release>', 'sojourn'))
    await shop.deploy(tagged('new'))
    await shop.counted(1)
    expect(await identities()).toEqual(before)
    expect(await shop.stopping()).toEqual([])

    await shop.bringUp(FIRST)
    await rollOut()
    expect(await images()).toEqual(['sojourn:new', 'sojourn:new'])
  })

  it('keeps the nodes of the previous shares until every new share has a ready one', async () => {
    const values = { ...required, replicas: 1 }
    const refusal = /would delete the ready nodes of shares=1 .* set previousShares=1/
    await shop.deploy(values)
    await shop.bringUp(FIRST)
    await shop.counted(1)
    await expect(shop.deploy({ ...values, shares: 2 })).rejects.toThrow(refusal)

    await shop.deploy({ ...values, shares: 2, previousShares: 1 })
    await shop.bringUp('sojourn-1-of-2-0')
    await shop.counted(1, 1, 0)
    await expect(shop.deploy({ ...values, shares: 2 })).rejects.toThrow(refusal)

    await shop.bringUp('sojourn-2-of-2-0')
    await shop.counted(1, 1, 1)
    await shop.deploy({ ...values, shares: 2 })
    await eventually(async () => expect(await shop.stopping()).toEqual([FIRST]))
  })

  it('keeps the serving nodes when either step of a change of shares is rolled back', async () => {
    const values = { ...required, replicas: 1 }
    const halves = ['sojourn-1-of-2-0', 'sojourn-2-of-2-0']
    await shop.deploy(values)
    await shop.bringUp(FIRST)
    await shop.counted(1)
    await shop.deploy({ ...values, shares: 2, previousShares: 1 })
    await shop.shell('helm rollback sojourn')
    await shop.counted(1)
    await eventually(async () => expect(await shop.pods()).toHaveLength(2))

    await shop.deploy({ ...values, shares: 2, previousShares: 1 })
    await shop.bringUp(...halves)
    await shop.counted(1, 1, 1)
    await shop.deploy({ ...values, shares: 2 })
    await shop.letGo(FIRST)
    await shop.shell('helm rollback sojourn')
    await shop.counted(0, 1, 1)
    expect(await shop.stopping()).toEqual([])
  })

  it('gives applications a name for the ready nodes, and for nothing else', async () => {
    expect(await shop.deploy(required)).toContain(
      `SessionClient the node sojourn-nodes.${shop.name}.svc:7401`,
    )
    expect(await shop.shell('kubectl get service sojourn-nodes -o jsonpath={.spec.clusterIP}')).toBe('None')
    const named = (...pods: string[]) =>
      eventually(async () => expect(Object.keys(await shop.addresses('sojourn-nodes')).sort()).toEqual(pods))
    await shop.bringUp(SCAVENGER, FIRST, SECOND)
    await named(FIRST, SECOND)
    await shop.report(FIRST, 'loading')
    await named(SECOND)
  })

  it('is installed and removed by the condition of a parent chart', async () => {
    const parent = tempFolder()
    const dependencies = [{ name: 'sojourn', version: '*', condition: 'sojourn.enabled' }]
    const chart = { apiVersion: 'v2', name: 'shop', version: '1.0.0', dependencies }
    writeFileSync(join(parent, 'Chart.yaml'), JSON.stringify(chart))
    cpSync(CHART, join(parent, 'charts/sojourn'), { recursive: true })

    await shop.deploy({ global: { team: 'login' }, sojourn: { ...required, enabled: true } }, parent)
    expect(await shop.sets()).toHaveLength(2)
    await shop.deploy({ sojourn: { enabled: false } }, parent)
    expect(await shop.sets()).toEqual([])
  })

  it("takes extraEnv in place of the chart's own variables, with TLS too", async () => {
    const extraEnv = [
      { name: 'NODE_EXTRA_CA_CERTS', value: '/etc/sojourn/secret/company.pem' },
      { name: 'SOJOURN_HOST', value: '::' },
      { name: 'SOJOURN_LOG_LEVEL', value: 'debug' },
      { name: 'POD_NAME', value: 'mine' },
    ]
    const tls = { existingSecret: 'certificate' }
    await shop.deploy({ ...required, tls, settings: { logLevel: 'warn' }, extraEnv })
    for (const name of [FIRST, SCAVENGER]) {
      const { env } = (await shop.pod(name)).spec.containers[0]
      expect(env.filter(({ name }: Manifest) => extraEnv.some((extra) => extra.name === name))).toEqual(
        extraEnv,
      )
    }
  })

  describeKafka('on Kafka', () => {
    afterEach(() => void jest.restoreAllMocks())

    it("spreads a client's reads over both nodes after an upgrade, and fails none", async () => {
      const apiKey = 'the-key'
      const values = { brokers, existingSecret: 'keys', settings: { topicPrefix: uniquePrefix() } }
      const [tcpPort] = await freePorts(1)
      const onLoopback = (address: string) => address.replace('192.0.2.', '127.0.0.')
      const nodes = new Map<string, Pod>()
      const readsOn = (name: string) => metric(nodes.get(name)!, 'calls_total{method="get"}')

      async function start(name: string) {
        const host = onLoopback(await shop.report(name, 'loading'))
        const [set] = await shop.sets()
        const pod = new Pod(set, Number(name.at(-1)), { keys: { 'sojourn.yaml': `apiKey: ${apiKey}` } })
        nodes.set(name, await pod.start({ host, tcpPort }))
      }

      const { lookup } = dns
      jest.spyOn(dns, 'lookup').mockImplementation(((host, options, done) => {
        if (host !== 'sojourn-nodes') return lookup(host, options, done)
        shop.addresses(host).then((found) => {
          done(
            null,
            Object.values(found).map((address) => ({ address: onLoopback(address), family: 4 })),
          )
        }, done)
      }) as never)

      await shop.deploy(values)
      for (const name of [FIRST, SECOND]) {
        await start(name)
        await shop.bringUp(name)
      }
      const client = new SessionClient({ nodes: [`sojourn-nodes:${tcpPort}`], apiKey })
      const done = new AbortController()
      const failures: unknown[] = []
      try {
        // All of a partition's calls go to one node, so there is a session in each.
        const ids = upTo(12).map((partition) => idIn(partition, 12))
        for (const id of ids) await client.create({ id })
        const reading = (async () => {
          for (; !done.signal.aborted; await sleep(20))
            for (const id of ids) await client.get(id).catch((e) => failures.push(e))
        })()

        await shop.deploy({ ...values, image: { tag: '2' } })
        for (const name of [SECOND, FIRST]) {
          await shop.letGo(name, () => nodes.get(name)!.cli.signal('SIGTERM'))
          await start(name)
          await shop.report(name, 'ready')
          // A cluster gives the client minReadySeconds for this.
          await eventually(async () => (await readsOn(name)) > 0)
          await shop.bringUp(name)
        }
        done.abort()
        await reading
        expect(failures).toEqual([])

        const before = await Promise.all([FIRST, SECOND].map(readsOn))
        for (let read = 0; read < 200; read++) await client.get(ids[read % ids.length]!)
        for (const [index, name] of [FIRST, SECOND].entries())
          expect((await readsOn(name)) - before[index]!).toBeGreaterThan(80)
      } finally {
        done.abort()
        await client.close()
      }
    }, 180_000)
  })
})
