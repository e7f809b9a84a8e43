import type { Page } from 'playwright-core'
import { keyEntry } from '../service/wire.js'
import { button, counts, describeBrowser, panel, rowsOf, shows, visit } from '../support/chromium.js'
import { eventually, http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application, type Application } from './support.js'

const EVERY_SCOPE = ['sessions', 'admin', 'audit', 'events'] as const

describeBrowser('erasure in the console', () => {
  let node: ServiceProcess
  let app: Application

  beforeAll(async () => {
    const shop = [keyEntry('ops', ...EVERY_SCOPE), keyEntry('audit', 'audit'), keyEntry('events', 'events')]
    const blog = [keyEntry('blog', ...EVERY_SCOPE)]
    node = await startNode({ applications: { shop: { keys: shop }, blog: { keys: blog } } })
    app = application(node, 'ops')
  })
  afterAll(stopAll)

  const open = (route: string, apiKey = 'ops') => visit(`${node.url}/#/${route}`, { apiKey })
  const erase = (principal: string) => http(node, 'POST /v1/erasures', { apiKey: 'ops', body: { principal } })
  const forgets = (page: Page) =>
    eventually(async () => expect(await page.content()).not.toMatch(/Fay|Utrecht/))
  const follow = (page: Page, name: string) => page.getByRole('link', { name, exact: true }).click()

  async function openTail() {
    const page = await open('events', 'events')
    await shows(page.locator('h1'), 'Streaming')
    await app.create({ principal: 'Fay', attributes: { city: 'Utrecht' } })
    await app.create({ principal: 'Gil', attributes: { city: 'Ghent' } })
    const rows = rowsOf(panel(page, 'Events'))
    await shows(rows, 'Fay', 'Utrecht', 'Ghent')
    return { page, rows }
  }

  it.each([
    ['streaming', async () => {}],
    ['paused', (page: Page) => button(page, 'Pause').click()],
    ['narrowed to a type', (page: Page) => page.getByLabel('Type of event').selectOption('Attribute set')],
  ])('takes the name and values out of Live events that are %s', async (_state, prepare) => {
    const { page, rows } = await openTail()
    await prepare(page)
    await erase('Fay')
    await forgets(page)
    await page.getByLabel('Type of event').selectOption('All events')
    await shows(rows, '(erased)', 'Gil', 'Ghent')
    await forgets(page)
  })

  it('takes them out of Live events that were left meanwhile, and out of a search for the name', async () => {
    const { page, rows } = await openTail()
    await page.getByLabel('Filter by principal').fill('fay')
    await follow(page, 'Overview')
    await erase('Fay')
    await follow(page, 'Live events')
    await shows(page.locator('main'), 'Nothing matches yet')
    await page.getByLabel('Filter by principal').fill('')
    await shows(rows, 'Ghent')
    await forgets(page)
  })

  it('drops the rows of Live events if it has to skip what happened since', async () => {
    const { page, rows } = await openTail()
    await button(page, 'Pause').click()
    await page.clock.setFixedTime(Date.now() + 3_600_000)
    await button(page, 'Resume').click()
    await shows(page.locator('main'), 'some events are missing')
    await counts(rows, 0)
  })

  it('empties an ended session’s page in another tab, whose key cannot listen to events', async () => {
    const { id, handle } = await app.create({ principal: 'Fay', attributes: { city: 'Utrecht' } })
    await app.logOut(id)
    const moment = `?event=${(await app.history(handle))[0].eventId}`
    const pages = await Promise.all(['', moment].map((query) => open(`sessions/${handle}${query}`, 'audit')))
    for (const page of pages) await shows(page.locator('main'), 'Session of Fay Logged out', /state.*Utrecht/)
    await erase('Fay')
    for (const page of pages) {
      await shows(page.locator('main'), 'Erased session', 'attributes and notes are gone')
      await forgets(page)
    }
  })

  it('says before and after an erasure how many sessions another user has had', async () => {
    const [shared] = await Promise.all([1, 2].map(() => app.create({ principal: 'hal' })))
    await app.update(shared.id, { principal: 'ida' })
    const page = await open('sessions?principal=hal')
    await button(page, 'Erase').click()
    await shows(page.getByRole('dialog'), 'erases 2 sessions. Another user has also been logged in to 1 of')
    expect(await app.isLive(shared.id)).toBe(true)
    await button(page, 'Erase principal').click()
    await shows(page.locator('.toast'), 'Erased 2 sessions. Another user had also been logged in to 1 of')
  })

  it('says that no session has exactly this name, and whether any has a principal', async () => {
    await app.create({ principal: 'bob@example.com' })
    await application(node, 'blog').create()
    for (const [apiKey, hasNone] of Object.entries({ ops: false, blog: true })) {
      const page = await open('sessions?principal=Bob@example.com', apiKey)
      await shows(panel(page, 'Live sessions'), 'No live session has exactly this name')
      await button(page, 'Erase').click()
      await shows(page.getByRole('dialog'), 'No session has exactly this name')
      await button(page, 'Erase principal').click()
      await shows(page.locator('.toast'), 'No session has exactly this name')
      expect((await page.locator('.toast').innerText()).includes('sessions has a principal')).toBe(hasNone)
    }
  })

  describe.each([
    ['Revoke all sessions', 'Revoke all', 'Revoked 3 sessions.'],
    ['Erase', 'Erase principal', 'Erased 3 sessions.'],
  ])('when the answer to “%s” is lost', (opener, confirm, told) => {
    it.each(['operator', 'browser'])('counts what was done once the %s has repeated it', async (who) => {
      const principal = `${who}-${confirm.length}`
      await Promise.all([1, 2, 3].map(() => app.create({ principal })))
      const page = await open(`sessions?principal=${principal}`)
      let isLost = false
      await page.route(/\/v1\/(sessions|erasures)\?/, async (route) => {
        const request = route.request()
        if (isLost || request.method() === 'GET' || request.postData()?.includes('dryRun'))
          return route.continue()
        isLost = true
        expect((await route.fetch()).status()).toBe(200)
        return who === 'browser' ? route.continue() : route.abort()
      })
      await button(page, opener).click()
      await button(page, confirm).click()
      if (who === 'operator') {
        await shows(page.getByRole('dialog'), 'safe to repeat')
        await button(page, confirm).click()
      }
      await shows(page.locator('.toast'), told)
    })
  })

  it('does not doubt the name when its sessions ended just before the revocation', async () => {
    const { id } = await app.create({ principal: 'jo' })
    const page = await open('sessions?principal=jo')
    await button(page, 'Revoke all sessions').click()
    await app.logOut(id)
    await button(page, 'Revoke all').click()
    await shows(page.locator('.toast'), 'This name has had sessions')
  })
})
