import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { SessionClient } from '#client'
import type { Sessions } from '#contract'
import { runProjection } from '#in-process'
import { scan, upTo } from '#projections'
import { parseSettings, type SettingsInput } from '#settings'
import { backup, restore, snapshot, startRelay, verify } from '../../apps/cli/src/tools/index.js'
import { brokers, describeKafka, silent, uniquePrefix, withAdmin } from '../support/kafka.js'
import { expectOnly, filesIn, Person } from '../support/person.js'
import {
  eventually,
  runCli,
  startNode,
  startScavenger,
  stopAll,
  tempFolder,
  type ServiceProcess,
} from '../support/processes.js'
import { newPlace, quiet, replayed, trimNow, wholeHistory, withNode, withSource } from '../tools/support.js'

const TWO_MINUTES = 120_000
const TOPICS = ['events', 'layout', 'manifests', 'members', 'snapshots']
const closers: (() => Promise<unknown>)[] = []
afterEach(async () => {
  await Promise.all(closers.splice(0).map((close) => close()))
  await stopAll()
})

function clientOf({ tcp }: ServiceProcess) {
  const client = new SessionClient({ nodes: [tcp], timeoutMs: 20_000 })
  closers.push(() => client.close())
  return client
}

/** Every event, every state that an event led to, the listing, and what a listener gets from a cursor on. */
async function answersOf(sessions: Sessions, from?: { cursor: string; at: string }) {
  const history = await wholeHistory(sessions)
  const answers: unknown[] = [history, await sessions.find()]
  for (const { handle, eventId } of history) answers.push(await sessions.inspect(handle, { eventId }))
  if (from) {
    const unheard = new Set(history.filter(({ at }) => at > from.at).map(({ eventId }) => eventId))
    for await (const event of sessions.events({ after: from.cursor })) {
      answers.push(event)
      unheard.delete(event.eventId)
      if (unheard.size === 0) break
    }
  }
  return JSON.stringify(answers)
}

async function cursorOf(sessions: Sessions) {
  const stream = sessions.events()
  await stream.ready
  await sessions.create()
  for await (const event of stream) return event
}

async function erase({ url }: ServiceProcess, { name, handles }: Person) {
  const { stdout, stderr } = await runCli(['erase', '--principal', name, '--url', url, '--json'])
  expect([JSON.parse(stdout), stderr]).toEqual([
    { erased: handles.length, shared: 0, logClearAt: expect.any(String) },
    '',
  ])
}

async function topicText(log: SettingsInput, names: string[]) {
  return withSource(log, async ({ log, partitions }) => {
    let text = ''
    for (const name of names) {
      const [topic] = await log.topics([
        { name, partitions, retentionMs: name === 'feed' ? 3_600_000 : undefined },
      ])
      for (const partition of upTo(partitions))
        for await (const { value } of scan(topic!, partition)) text += value?.toString('latin1')
    }
    return text
  })
}

/** What the tools and a new projection make of the log, each as text, and what a node says after a restore. */
async function exportsOf(log: SettingsInput) {
  const settings = parseSettings({ ...log, dataDir: log.dataDir ?? tempFolder() })
  const events = await replayed(settings)

  const relay = await startRelay(
    settings,
    { from: 'beginning', retentionSeconds: 3600, withValues: true, withErasures: true },
    silent,
  )
  const erased = new Set(events.filter((event) => event.erased).map(({ handle }) => handle))
  await eventually(() => relay.published >= events.length + erased.size).finally(() => relay.close())
  const feed = await topicText(settings, ['feed'])
  expect(feed.match(/"sojourn.session.erased"/g)).toHaveLength(erased.size)
  const projected: unknown[] = []
  const projection = await runProjection({
    ...settings,
    group: 'new',
    logger: silent,
    onEvent: (...all) => projected.push(all),
  })
  await projection.caughtUp().finally(() => projection.close())

  const file = join(tempFolder(), 'backup')
  const place = newPlace()
  await backup(settings, file, quiet)
  await restore(place, file, { keepSessions: true }, quiet)
  for (const each of [settings, place])
    expect((await verify(each, quiet)).flatMap(({ faults }) => faults)).toEqual([])
  const restored = await withNode(place, async (sessions) => {
    const marks = (all: typeof events) => all.map(({ eventId, erased }) => `${eventId} ${erased}`).sort()
    expect(marks(await wholeHistory(sessions))).toEqual(marks(events))
    return answersOf(sessions)
  })
  return {
    replay: JSON.stringify(events),
    relay: feed,
    projection: JSON.stringify(projected),
    backup: readFileSync(file, 'latin1'),
    restored,
  }
}

/** As an operator does who follows the list of topics that the first release gave. */
function createByHand({ topicPrefix, partitions }: { topicPrefix: string; partitions: number }) {
  const configEntries = ['retention.ms', 'retention.bytes'].map((name) => ({ name, value: '-1' }))
  const topics = TOPICS.map((name) => ({
    topic: `${topicPrefix}.${name}`,
    numPartitions: name === 'layout' || name === 'members' ? 1 : partitions,
    configEntries,
  }))
  return withAdmin((admin) => admin.createTopics({ topics, waitForLeaders: false }))
}

it('leaves nothing of a person in the answers, exports and folders of a node on the embedded log', async () => {
  const [ada, bob] = [new Person(), new Person()]
  const log = { dataDir: tempFolder(), partitions: 3 }
  await withNode(log, async (sessions) => {
    for (const person of [ada, bob]) await person.begin(sessions)
  })
  await snapshot(parseSettings(log), quiet)
  const node = await startNode(log)
  const sessions = clientOf(node)
  const after = await cursorOf(sessions)
  for (const person of [ada, bob]) await person.goOn(sessions)
  expect(ada.foundIn(await answersOf(sessions))).toEqual(ada.words)
  const tables = join(log.dataDir, 'api')
  expect(ada.foundIn(await filesIn(tables))).toEqual(ada.words)

  await erase(node, ada)
  expectOnly(bob, ada, { answers: await answersOf(sessions, after) })
  // Long before its tables are compacted.
  await node.kill()
  await node.restart()
  expectOnly(bob, ada, { restarted: await answersOf(sessions, after) })
  await eventually(async () => expectOnly(bob, ada, { tables: await filesIn(tables) }), TWO_MINUTES)
  await node.stop()
  expectOnly(bob, ada, await exportsOf(log))

  expect(ada.foundIn(await topicText(log, ['events']))).toEqual(ada.words)
  await trimNow(log)
  const trimmed = await topicText(log, ['events', 'snapshots', 'manifests'])
  expect([ada.foundIn(trimmed), bob.foundIn(trimmed)]).toEqual([[], expect.arrayContaining([bob.name])])
}, 200_000)

describeKafka('on Kafka', () => {
  // Each case gives the settings of the nodes that run throughout. One more is down, and one is new.
  it.each([
    ['whole nodes', [{}, {}]],
    ['nodes with shares', [{ share: '1/2' }, { share: '2/2' }]],
  ] as [string, SettingsInput[]][])(
    'leaves nothing of a person in any answer, export or folder of %s',
    async (_, shapes) => {
      const [ada, bob] = [new Person(), new Person()]
      const log = { brokers, topicPrefix: uniquePrefix(), partitions: 4 }
      await createByHand(log)
      const [down, ...nodes] = await Promise.all(
        [{}, ...shapes].map((shape) => startNode({ ...log, ...shape })),
      )
      const scavenger = await startScavenger(log)
      const sessions = clientOf(nodes[0]!)
      for (const person of [ada, bob]) await person.begin(sessions)
      await snapshot(parseSettings(log), quiet)
      const after = await cursorOf(sessions)

      // This consumer is stuck on an event of hers, with rows on its disk and more of her events in its memory.
      const consumer = {
        isStuck: true,
        stuckOn: '',
        dataDir: tempFolder(),
        heard: [] as { type: string; handle: string; session: object }[],
      }
      const projection = () =>
        runProjection({
          ...{ ...log, dataDir: consumer.dataDir, group: 'stuck', logger: silent },
          type: ['attributeRemoved', 'principalChanged', 'erased'],
          onEvent(event, session) {
            if (consumer.isStuck && event.type === 'attributeRemoved' && event.handle === ada.handles[0])
              throw new Error((consumer.stuckOn = event.eventId))
            consumer.heard.push({ ...event, session })
          },
        })
      const first = await projection()
      await first.caughtUp().finally(() => first.close())
      const second = await projection()
      closers.push(() => second.close())
      for (const person of [ada, bob]) await person.goOn(sessions)
      await eventually(() => consumer.stuckOn !== '')
      expect(ada.foundIn(await answersOf(clientOf(down!)))).toEqual(ada.words)
      await down!.stop()
      for (const { dataDir } of [down!, scavenger, consumer])
        await eventually(async () => expect(ada.foundIn(await filesIn(dataDir))).toContain(ada.name))

      await erase(nodes.at(-1)!, ada)
      consumer.heard = consumer.heard.filter(({ type }) => type === 'erased')
      const [fresh] = await Promise.all([startNode(log, { until: 'listening' }), down!.restart()])
      for (const [index, node] of [fresh, down!, ...nodes].entries())
        expectOnly(bob, ada, { [`node ${index}`]: await answersOf(clientOf(node), after) })
      const topics = await withAdmin((admin) => admin.listTopics())
      expect(topics.filter((name) => name.startsWith(log.topicPrefix)).sort()).toEqual(
        TOPICS.map((name) => `${log.topicPrefix}.${name}`),
      )
      expectOnly(bob, ada, await exportsOf(log))

      await eventually(async () => {
        const cluster = (await Promise.all(nodes.map(({ dataDir }) => filesIn(dataDir)))).join()
        expectOnly(bob, ada, {
          cluster,
          down: await filesIn(down!.dataDir),
          fresh: await filesIn(fresh.dataDir),
        })
        for (const text of [await filesIn(scavenger.dataDir), await filesIn(consumer.dataDir)])
          expect([ada.foundIn(text), bob.foundIn(text)]).toEqual([[], expect.arrayContaining([bob.name])])
      }, TWO_MINUTES)

      consumer.isStuck = false
      await second.close()
      const third = await projection()
      await third.caughtUp().finally(() => third.close())
      expect(ada.foundIn(JSON.stringify(consumer.heard))).toEqual([])
      const told = consumer.heard.filter(({ type }) => type === 'erased').map(({ handle }) => handle)
      expect(told.sort()).toEqual(ada.handles.toSorted())
    },
    280_000,
  )
})
