import { deferred } from '#async'
import { SojournError } from '#contract'
import { openNode } from '#in-process'
import { Browser } from '../support/browser.js'
import { silent } from '../support/kafka.js'
import { eventually, tempFolder } from '../support/processes.js'
import { expressApp, watched } from '../support/store-apps.js'
import { FRAMEWORKS, idOf, useRig } from './rig.js'

const rig = useRig({ savePeriodSeconds: 0 })
const outage = () => Promise.reject(new SojournError('UNAVAILABLE', 'the log cannot be reached'))
const accessedAt = async (id: string) => (await rig.sessions.get(id))!.accessedAt

describe.each(FRAMEWORKS)('%s', (_name, startApp) => {
  it('has sent the access when it answers, and does not wait for it', async () => {
    const { app, browser, id, faults, names } = await rig.start(startApp, { a: 1 }, { maxAge: 60_000 })
    const held = deferred<void>()
    faults.access = () => held.promise
    expect(await app.read(browser)).toEqual({ a: 1 })
    expect(names()).toEqual(['get', 'access'])
    expect(await rig.sessions.get(id)).toMatchObject({ isNew: true })
    held.resolve()
    await eventually(async () => expect(await rig.sessions.get(id)).toMatchObject({ isNew: false }))
  })

  it('logs the access once an outage is over', async () => {
    const { app, browser, id, faults, calls } = await rig.start(startApp, { a: 1 }, { maxAge: 60_000 })
    const before = await accessedAt(id)
    faults.access = outage
    await app.read(browser)
    await eventually(() => expect(calls.filter(([name]) => name === 'access').length).toBeGreaterThan(2))
    delete faults.access
    await eventually(async () => expect(await accessedAt(id)).not.toBe(before))
    expect(rig.warnings).toEqual([])
  })

  it('waits for the access near the deadline, and reports its failure', async () => {
    const { app, browser, faults } = await rig.start(startApp, { a: 1 }, { maxAge: 9000 })
    faults.access = outage
    await expect(app.read(browser)).rejects.toThrow(/^500/)
  })

  it('warns of an access that is refused, and does not repeat it', async () => {
    const { app, browser, faults, names } = await rig.start(startApp, { a: 1 }, { maxAge: 60_000 })
    faults.access = () => Promise.reject(new SojournError('FORBIDDEN', 'the key was changed'))
    await app.read(browser)
    expect(rig.warnings).toEqual(['SOJOURN_ACCESS_LOST'])
    expect(names()).toEqual(['get', 'access'])
  })
})

it('does not wait for the access of a cookie with a fixed date, which keeps its deadline', async () => {
  const { app, faults, names } = await rig.app(FRAMEWORKS[1][1])
  const [browser, expires] = [new Browser(), new Date(Date.now() + 600_000)]
  await app.run(browser, ({ session }) => void (session.options({ expires }), (session.a = 1)))
  const held = deferred<void>()
  faults.update = () => held.promise
  names()
  await app.read(browser)
  expect(names()).toEqual(['get', 'update'])
  held.resolve()
  await eventually(async () => expect(await rig.sessions.get(idOf(browser))).toMatchObject({ isNew: false }))
  const { maxInactiveSeconds } = (await rig.sessions.get(idOf(browser)))!
  expect(maxInactiveSeconds).toBeLessThan(600)
})

it('logs an access that waits for its retry before the client closes', async () => {
  const settings = { dataDir: tempFolder(), logger: silent }
  const node = await openNode(settings)
  const { sessions, faults } = watched(node)
  const app = await expressApp(sessions, { maxAge: 60_000 })
  rig.toClose.push(app)
  const browser = new Browser()
  await app.run(browser, ({ session }) => void (session.a = 1))
  faults.access = outage
  await app.read(browser)
  delete faults.access
  await node.close()

  const reopened = await openNode(settings)
  rig.toClose.push(reopened)
  expect(await reopened.get(idOf(browser))).toMatchObject({ isNew: false })
})
