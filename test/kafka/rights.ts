import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { SessionNode } from '#engine'
import { openNode, runProjection } from '#in-process'
import { parseSettings } from '#settings'
import { startRelay } from '../../apps/cli/src/tools/index.js'
import { ScavengerNode } from '../../apps/scavenger/src/scavenger-node.js'
import { silent, uniquePrefix } from '../support/kafka.js'
import { eventually, http, metric, startScavenger } from '../support/processes.js'
import { withNode, withSource } from '../tools/support.js'
import { cluster, complaints, EVERY_PROCESS, onTopics, PATIENCE_MS } from './hosted-cluster.js'
import type { Operation, Right } from './operator.js'
import type { Test } from './overlapping.js'

/** The rights that the manual's table gives to every process, and to these. */
function documentedRights(topicPrefix: string, who: string): Right[] {
  const rows = readFileSync('docs/operations.md', 'utf8').matchAll(
    /^\| (.+?) +\| (Topic|Group) `sojourn(\S+)` +\| (.+)\|$/gm,
  )
  return [...rows]
    .filter(([, whose]) => whose === 'Every process' || whose === who)
    .flatMap(([, , kind, suffix, operations]) =>
      [...operations!.matchAll(/`(\w+)`/g)].map(
        ([, operation]) => [operation, kind, topicPrefix + suffix] as Right,
      ),
    )
}

const allBut = (topicPrefix: string, missing: Operation) =>
  onTopics(
    topicPrefix,
    EVERY_PROCESS.filter((operation) => operation !== missing),
  )

export function testRights(test: Test) {
  test('snapshots on without the Delete ACL, counts the refused trims, and trims once it has the right', async () => {
    const place = cluster.place()
    const { topicPrefix } = place
    const rights = documentedRights(topicPrefix, 'Scavengers')
    const isDelete = ([operation]: Right) => operation === 'Delete'
    const user = await cluster.user(
      topicPrefix,
      rights.filter((right) => !isDelete(right)),
    )
    const scavenger = await startScavenger({ ...user, historySeconds: 1 })
    const reaches = (series: string, count: number) =>
      eventually(async () => (await metric(scavenger, series)) >= count, PATIENCE_MS)

    await withNode({ ...place, historySeconds: 1 }, async (sessions) => {
      const { id } = await sessions.create({}, { timeoutMs: 60_000 })
      async function outgrowSnapshot() {
        for (let left = 24; left > 0; left--)
          await sessions.update(
            id,
            { set: { value: randomBytes(150_000).toString('base64') } },
            { timeoutMs: 60_000 },
          )
      }
      await outgrowSnapshot()
      await reaches('trim_failures_total', 1)
      const snapshots = await metric(scavenger, 'snapshots_total')
      await outgrowSnapshot()
      await reaches('snapshots_total', snapshots + 1)
    })
    expect(scavenger.output()).toContain(`denies this user Delete on topic ${topicPrefix}.events`)
    expect(await http(scavenger, 'GET /health/ready')).toMatchObject({ status: 200 })

    await cluster.operator.grant(user.kafkaUsername, rights.filter(isDelete))
    await withSource(place, ({ events }) =>
      eventually(async () => (await events.range(0)).start > 0, PATIENCE_MS),
    )
    await scavenger.stop()
  })

  test("needs no right beyond the manual's for a listener, a relay and a projection", async () => {
    const topicPrefix = uniquePrefix()
    const user = (who: string) => cluster.user(topicPrefix, documentedRights(topicPrefix, who))
    const logger = complaints()
    const sessions = await openNode({ ...(await user('Nodes with listeners in groups')), logger })
    const relay = await startRelay(
      parseSettings(await user('Relays')),
      { from: 'beginning', retentionSeconds: 3600 },
      logger,
    )
    const projected: string[] = []
    const projection = await runProjection({
      ...(await user('Projection consumers')),
      logger,
      group: 'carts',
      onEvent: ({ type }) => void projected.push(type),
    })
    const events = sessions.events({ group: 'audit' })
    try {
      const heard = events[Symbol.asyncIterator]().next()
      await events.ready
      await sessions.create({}, { timeoutMs: 60_000 })
      expect((await heard).value).toMatchObject({ type: 'created' })
      await eventually(() => relay.published > 0 && projected.includes('created'), PATIENCE_MS)
    } finally {
      await events.close()
      await Promise.all([relay.close(), projection.close(), sessions.close()])
    }
    expect(logger.lines.filter((line) => line.includes('AUTHORIZATION'))).toEqual([])
  })

  test('names the rights that it lacks to show and change groups, and needs none beyond the manual', async () => {
    const topicPrefix = uniquePrefix()
    const rights = (who: string) => documentedRights(topicPrefix, who)
    const onGroups = (who: string) => rights(who).filter(([, kind]) => kind === 'Group')
    const consumer = await cluster.user(topicPrefix, rights('Projection consumers'))
    await (
      await runProjection({ ...consumer, logger: silent, group: 'p', from: 'now', onEvent() {} })
    ).close()

    const user = await cluster.user(topicPrefix, rights('Every process'))
    const options = { timeoutMs: 60_000 }
    await withNode(user, async (sessions) => {
      const reset = () => sessions.resetGroup('projections.p', { to: 'now', ...options })
      const remove = () => sessions.deleteGroup('projections.p', options)
      const denied = (right: string) => ({
        code: 'FORBIDDEN',
        message: expect.stringContaining(`${right} on group ${topicPrefix}.projections.p`),
      })
      expect(await sessions.groups(options)).toMatchObject({
        groups: [],
        warnings: expect.arrayContaining([
          expect.stringContaining(`Describe on group ${topicPrefix}.projections.*`),
        ]),
      })

      await cluster.operator.grant(user.kafkaUsername, onGroups('Nodes that show groups'))
      await eventually(async () => {
        expect(await sessions.groups(options)).toMatchObject({
          groups: [{ name: 'projections.p' }],
          warnings: [],
        })
      }, PATIENCE_MS)
      await expect(reset()).rejects.toMatchObject(denied('Read'))
      await expect(remove()).rejects.toMatchObject(denied('Delete'))

      await cluster.operator.grant(user.kafkaUsername, onGroups('Nodes that change groups'))
      await eventually(reset, PATIENCE_MS)
      expect(await eventually(remove, PATIENCE_MS)).toEqual({ deleted: true })
    })
  })

  for (const missing of EVERY_PROCESS)
    test(`names ${missing} as the one right that a first start lacks`, async () => {
      const topicPrefix = uniquePrefix()
      const attempt = openNode({
        ...(await cluster.user(topicPrefix, allBut(topicPrefix, missing))),
        logger: silent,
      })
      const { name, message } = await attempt.then(
        (sessions) => sessions.close(),
        (error) => error,
      )
      expect([name, message]).toEqual([
        'StartError',
        expect.stringContaining(`${missing} on topic ${topicPrefix}.layout`),
      ])
      expect(message.match(/\b(Read|Write|Create|Delete|Describe\w*)\b/g)).toEqual([missing])
    })

  test('says in its readiness which right it lacks, and is ready once that is granted', async () => {
    const place = cluster.place()
    const { topicPrefix } = place
    await withSource(place, async () => {})
    const user = await cluster.user(topicPrefix, onTopics(topicPrefix, ['Read', 'DescribeConfigs']))
    const node = await SessionNode.open(parseSettings(user), { logger: silent, role: 'api' })
    const scavenger = await ScavengerNode.open(parseSettings({ ...user, dataDir: place.dataDir }), {
      logger: silent,
    })
    try {
      await eventually(() => {
        expect(node.status()).toMatchObject({
          ready: false,
          problem: expect.stringContaining(`Write on topic ${topicPrefix}.events`),
        })
        expect(scavenger.status()).toMatchObject({
          ready: false,
          problem: expect.stringContaining(`Read on group ${topicPrefix}.scavengers`),
        })
      }, PATIENCE_MS)
      await cluster.operator.grant(user.kafkaUsername, [
        ...onTopics(topicPrefix, ['Write']),
        ['Read', 'Group', `${topicPrefix}.scavengers`],
      ])
      await eventually(() => node.status().ready && scavenger.status().ready, PATIENCE_MS)
    } finally {
      await Promise.all([node.close(), scavenger.close()])
    }
  })
}
