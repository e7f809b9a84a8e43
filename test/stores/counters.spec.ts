import { SojournError } from '#contract'
import { meeting } from '../support/browser.js'
import { FRAMEWORKS, useRig } from './rig.js'

const rig = useRig()

describe.each(FRAMEWORKS)('a count of requests in %s', (_name, startApp) => {
  it.each([
    ['alone', () => {}, []],
    ['beside additions', (session, n) => session.recent.push(n), [0, 1, 2, 3, 4]],
  ])('misses none of five that overlap, %s', async (_, also, recent) => {
    const { app, browser } = await rig.start(startApp, { views: 7, recent: [] })
    const loaded = meeting(5)
    const visit = (n: number) =>
      app.run(browser, async ({ session }) => {
        await loaded()
        session.views++
        also(session, n)
      })
    await Promise.all([0, 1, 2, 3, 4].map(visit))
    const stored = await app.read(browser)
    expect([stored.views, stored.recent.sort()]).toEqual([12, recent])
  })

  it('takes a request once whose save applied without an answer, and was made again', async () => {
    const { app, browser, faults, calls } = await rig.start(startApp, { views: 7 })
    faults.update = async () => {
      delete faults.update
      await rig.sessions.update(...(calls.at(-1)!.slice(1) as [string, object]))
      throw new SojournError('OUTCOME_UNKNOWN', 'the answer was lost')
    }
    await app.run(browser, async ({ session }) => {
      session.views++
      const save = () => new Promise((resolve) => session.save(resolve))
      await save()
      await save()
    })
    expect(calls.filter(([name]) => name === 'update').length).toBeGreaterThan(1)
    expect(await app.read(browser)).toEqual({ views: 8 })
  })
})
