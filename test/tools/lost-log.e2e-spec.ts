// An operator's mistakes with Kafka, through the real commands.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { SessionClient } from '#client'
import { upTo } from '#projections'
import { brokers, deleteTopic, describeKafka, uniquePrefix, withAdmin } from '../support/kafka.js'
import {
  eventually,
  http,
  metric,
  runCli,
  startNode,
  startScavenger,
  stopAll,
  tempFolder,
} from '../support/processes.js'
import { withSource } from './support.js'

const clients: SessionClient[] = []
afterEach(async () => {
  await Promise.all(clients.splice(0).map((client) => client.close()))
  await stopAll()
})

const clientOf = (node) =>
  clients[clients.push(new SessionClient({ nodes: [node.tcp], timeoutMs: 30_000 })) - 1]!
const kafkaSettings = () => ({ brokers, topicPrefix: uniquePrefix() })
const topics = () => withAdmin((admin) => admin.listTopics())

async function withSessions(count: number) {
  const settings = { ...kafkaSettings(), partitions: 1 }
  const node = await startNode(settings)
  const client = clientOf(node)
  const sessions = await Promise.all(upTo(count).map(() => client.create()))
  return { settings, node, client, sessions, events: `${settings.topicPrefix}.events` }
}

async function makeAnew(topic: string) {
  await deleteTopic(topic)
  await withAdmin((admin) =>
    admin.createTopics({
      topics: [{ topic, configEntries: [{ name: 'retention.ms', value: '-1' }] }],
    }),
  )
}

describeKafka('on Kafka', () => {
  it('a folder refuses a mistyped prefix and a start without brokers, and nothing is created', async () => {
    const { settings, node } = await withSessions(3)
    const typo = `${settings.topicPrefix}-typo`
    await expect(node.restart({ topicPrefix: typo })).rejects.toThrow(`"${settings.topicPrefix}"`)
    await expect(node.restart({ ...settings, brokers: [] })).rejects.toThrow('there is none')
    expect((await topics()).filter((name) => name.startsWith(typo))).toEqual([])
    expect(existsSync(join(node.dataDir, 'log'))).toBe(false)
    expect(await clientOf(await node.restart(settings)).count()).toBe(3)
  })

  it('status shows the settings in which members differ', async () => {
    const { settings, node } = await withSessions(0)
    await startNode({ ...settings, historySeconds: 60 })
    await eventually(async () => (await metric(node, 'differing_settings')) > 0)
    const { stdout } = await runCli(['status', '--url', node.url])
    expect(stdout).toMatch(/historySeconds +\d{6,} +\w+\nhistorySeconds +60 +\w+/)
  })

  it('a deleted events topic is not created anew, by a node, a scavenger or a backup', async () => {
    const { settings, node, events } = await withSessions(1)
    await node.stop()
    await deleteTopic(events)
    for (const start of [() => node.restart(), () => startNode(settings), () => startScavenger(settings)])
      await expect(start()).rejects.toThrow(`topic ${events} is missing`)
    const file = join(tempFolder(), 'backup')
    expect(await runCli(['backup', file, '--config', node.config])).toMatchObject({ code: 1 })
    expect([existsSync(file), (await topics()).includes(events)]).toEqual([false, false])
  })

  it('a topic that is made again voids old cursors, and a group hears all of it', async () => {
    const { settings, node, client, events } = await withSessions(20)
    const stream = client.events({ group: 'mailer' })
    await stream.ready
    await client.create()
    const { value: heard } = await stream[Symbol.asyncIterator]().next()
    await stream.close()
    await node.stop()
    await makeAnew(events)

    await expect(
      runCli(['backup', join(tempFolder(), 'backup'), '--config', node.config]),
    ).resolves.toMatchObject({ code: 1 })
    const newcomer = await startNode(settings)
    const fresh = clientOf(newcomer)
    const handles = []
    while (handles.length < 40) handles.push((await fresh.create()).handle)

    await expect(fresh.events({ after: heard.cursor }).ready).rejects.toThrow('is not a cursor of this')
    const again = []
    for await (const { handle } of fresh.events({ group: 'mailer' })) if (again.push(handle) === 40) break
    expect(again).toEqual(handles)
    await expect(node.restart()).rejects.toThrow(/has lost records that this folder holds.*--from-tables/)

    await newcomer.stop()
    const mixed = await runCli([
      'backup',
      join(tempFolder(), 'backup'),
      '--from-tables',
      node.dataDir,
      newcomer.dataDir,
    ])
    expect(mixed).toMatchObject({ code: 1, stderr: expect.stringContaining('give only folders of one kind') })
  })

  it('a node with an empty folder does not accept the loss while another holds what was lost', async () => {
    const { settings, node, events } = await withSessions(5)
    await makeAnew(events)
    await eventually(async () => (await http(node, 'GET /health/ready')).text.includes('has lost records'))
    await eventually(async () => (await metric(node, 'ready{role="api"}')) === 0)
    await expect(startNode(settings)).rejects.toThrow('running members hold what it has lost')
  })

  it('a manifests topic that is made again is refused, and undoes no erasure once that is accepted', async () => {
    const { settings, node, client } = await withSessions(0)
    await client.create({ principal: 'ada', attributes: { city: 'Leeds' } })
    await client.erase({ principal: 'ada' })
    await node.stop()
    await makeAnew(`${settings.topicPrefix}.manifests`)
    await expect(node.restart(settings)).rejects.toThrow('has lost records')
    const { events } = await clientOf(await startNode(settings)).history()
    expect(events.map(({ erased }) => erased)).toEqual([true, true, true, true])
  })

  it('a node whose clock is two hours ahead is heard, though Kafka refuses its timestamps', async () => {
    const settings = { ...kafkaSettings(), partitions: 1 }
    const right = await startNode(settings)
    const ahead = 'data:text/javascript,const{now}=Date;Date.now=()=>now()+72e5'
    const wrong = await startNode(settings, {
      until: 'listening',
      env: { NODE_OPTIONS: `--import=${ahead}` },
    })
    await eventually(async () => (await metric(wrong, 'clock_wrong')) === 1)
    await eventually(async () => (await runCli(['status', '--url', right.url])).stdout.includes('(skewed)'))
  })

  it('a node says when Kafka has dropped records that no snapshot covers, and its folder saves them', async () => {
    const { settings, node, sessions } = await withSessions(5)
    await withSource(settings, async ({ events }) => events.trim(0, (await events.end(0)) - 1))
    await eventually(async () => (await metric(node, 'uncovered_partitions')) > 0)
    await node.stop()
    expect(node.output()).toMatch(/no snapshot covers.*--from-tables/)

    const [file, target] = [join(tempFolder(), 'backup'), { ...settings, ...kafkaSettings() }]
    expect(await runCli(['backup', file, '--from-tables', node.dataDir])).toMatchObject({ code: 0 })
    node.rewrite(target)
    expect(await runCli(['restore', file, '--keep-sessions', '--config', node.config])).toMatchObject({
      code: 0,
    })
    await node.restart()
    for (const { id } of sessions) expect((await http(node, 'GET /v1/session', { id })).status).toBe(200)
  })
})
