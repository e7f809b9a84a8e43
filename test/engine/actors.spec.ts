import { hash } from 'node:crypto'
import { SCOPES } from '#contract'
import { oneNode } from './rig.js'

async function withKeys(settings = {}) {
  const keys = ['web', 'support'].map((name) => ({ name, sha256: hash('sha256', name), scopes: [...SCOPES] }))
  const { rig, node } = await oneNode({ applications: { default: { keys } }, ...settings })
  return { rig, node, web: node.withKey('web'), support: node.withKey('support') }
}

it('names the key of every call that caused an event, and marks those of an amend', async () => {
  const { node, web, support } = await withKeys()
  const { id, handle } = await support.create({ principal: 'ada' })
  for (const role of ['reader', 'guest']) await support.amend({ handle }, { set: { role } })
  await web.update(id, { notes: { amendedBy: 'support' } })
  await web.passivate((await web.renewId(id)).id)
  await support.revoke({ handle })

  const { events } = await node.history({ handle })
  expect(events.map(({ type, actor, amended }) => `${type} ${actor}${amended ? ' amended' : ''}`)).toEqual([
    ...['created support', 'principalChanged support'],
    ...['attributeSet support amended', 'attributeSet support amended'],
    ...['accessed web', 'noteSet web', 'idChanged web', 'passivated web', 'invalidated support'],
  ])
})

it('tells apart the calls that share a commit, and names nobody for an expiry', async () => {
  const { rig, node, web, support } = await withKeys()
  const { id, handle } = await web.create()
  await Promise.all([web.update(id, { set: { a: 1 } }), support.update(id, { set: { b: 1 } })])
  rig.now += 3_600_000
  await web.get(id)
  const { events } = await node.history({ handle, type: ['attributeSet', 'expired'] })
  expect(events.map(({ seq, actor }) => [seq, actor])).toEqual([
    [2, 'web'],
    [2, 'support'],
    [3, undefined],
  ])
})

it('names the login that pushed a session over the limit', async () => {
  const { node, web } = await withKeys({ sessionsPerPrincipal: { max: 1 } })
  await node.create({ principal: 'ada' })
  await web.create({ principal: 'ada' })
  expect((await node.history({ type: 'invalidated' })).events).toMatchObject([
    { reason: 'limit', actor: 'web' },
  ])
})

it('logs who read which sessions once a minute, with no principal or value', async () => {
  const { rig, web, support } = await withKeys()
  const { id, handle } = await web.create({ principal: 'ada', attributes: { city: 'Arlington' } })
  const lines = () =>
    rig.logged
      .filter((line) => line.includes('sessions were read'))
      .map((line) => JSON.parse(line.slice(line.indexOf('{'))))
  const read = async () => {
    await support.find({ attribute: 'city', value: 'Arlington' })
    await support.inspect(handle)
    await support.history({ principal: 'ada', type: 'created' })
    await web.events({ type: 'created' }).ready
    await web.get(id)
  }
  await read()
  await read()
  expect(lines()).toEqual(
    [
      { key: 'support', method: 'find', query: { attribute: '(hidden)', value: '(hidden)' } },
      { key: 'support', method: 'inspect', query: { handle } },
      { key: 'support', method: 'history', query: { principal: '(hidden)', type: 'created' } },
      { key: 'web', method: 'events', query: { type: 'created' } },
    ].map((line) => ({ application: 'default', ...line })),
  )
  await support.history({ principal: 'grace', type: 'created' })
  rig.now += 60_000
  await read()
  expect(lines()).toHaveLength(9)
  expect(rig.logged.join()).not.toMatch(/"ada"|grace|Arlington/)
})
