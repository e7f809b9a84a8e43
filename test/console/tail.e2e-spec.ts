import type { Page, Request } from 'playwright-core'
import { button, counts, describeBrowser, panel, rowsOf, shows, visit } from '../support/chromium.js'
import { eventually, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application, manyAttributes, type Application } from './support.js'

describeBrowser('the console’s live tail', () => {
  let node: ServiceProcess
  let app: Application

  beforeAll(async () => {
    node = await startNode()
    app = application(node)
  })
  afterAll(stopAll)

  async function openTail() {
    const page = await visit(`${node.url}/#/sessions`)
    const streams = new Set<Request>()
    page.on('request', (request) => request.url().includes('/v1/events') && streams.add(request))
    page.on('requestfailed', (request) => streams.delete(request))
    page.on('requestfinished', (request) => streams.delete(request))
    await page.getByRole('link', { name: 'Live events' }).click()
    await shows(page.locator('main'), 'Streaming', 'Waiting for events')
    return { page, streams, rows: rowsOf(panel(page, 'Events')) }
  }

  /** Headless Chromium shows every tab. */
  const setHidden = (page: Page, value: boolean) =>
    page.evaluate((value) => {
      Object.defineProperty(document, 'hidden', { value, configurable: true })
      document.dispatchEvent(new Event('visibilitychange'))
    }, value)

  it('shows events newest first, each leading to its moment', async () => {
    const { page, rows } = await openTail()
    const { id } = await app.create({ principal: 'ada', attributes: { step: 1 } })
    await app.update(id, { set: { step: 2 } })
    await app.update(id, { set: { step: 3 } })
    await app.logOut(id)
    await shows(rows, /Logged out.*step: 2 → 3.*step: 1 → 2.*Created/)

    await rows.filter({ hasText: '1 → 2' }).getByRole('link').first().click()
    await shows(panel(page, 'Past state'), 'step 2')
    await page.goBack()
    await shows(rows, 'step: 1 → 2')
  })

  it('filters by text and by type, and keeps a rare match through a flood', async () => {
    const { page, rows } = await openTail()
    const filter = page.getByLabel('Filter by principal')
    await filter.fill('RARE')
    await shows(page.locator('main'), 'Nothing matches yet')
    const rare = await app.create({ principal: 'rare' })
    await app.update((await app.create()).id, { set: manyAttributes(500) })
    await app.logOut(rare.id)
    await shows(rows, /Logged out.*Principal changed.*Created/)
    await counts(rows, 3)

    await filter.fill('')
    await counts(rows, 200)
    await page.getByLabel('Type of event').selectOption('Id renewed')
    const { id, handle } = await app.create()
    await app.renewId(id)
    await shows(rows, `Id renewed ${handle}`)
    await counts(rows, 1)
  })

  it('fills in what another choice of type left out, and marks the gap if that was too long ago', async () => {
    const { page, rows } = await openTail()
    const choose = (type: string) => page.getByLabel('Type of event').selectOption(type)
    async function renewWhileNarrowed() {
      await choose('Id renewed')
      const { id, handle } = await app.create()
      await app.renewId(id)
      await shows(rows.first(), `Id renewed ${handle}`)
      return handle
    }
    const handle = await renewWhileNarrowed()
    await choose('All events')
    await shows(rows, new RegExp(`Id renewed ${handle}.*Created ${handle}`))
    await counts(rows, 2)

    await renewWhileNarrowed()
    for (const minutes of [3, 6]) {
      await page.clock.setFixedTime(Date.now() + minutes * 60_000)
      await renewWhileNarrowed()
    }
    await choose('All events')
    await shows(rows.first(), 'Some events before this point are missing')
    await choose('Id renewed')
    await counts(rows, 4)
  })

  it('says how many events of a pause do not fit, shows them on request, and marks those that it drops', async () => {
    const { page, rows } = await openTail()
    const flood = async () => app.update((await app.create()).id, { set: manyAttributes(298) })
    await app.create({ principal: 'first' })
    await counts(rows, 2)
    await button(page, 'Pause').click()
    await flood()
    await button(page, 'Resume').click()
    await shows(page.locator('.more'), 'Not shown: 102 earlier events')
    await button(page, 'Show more').click()
    await counts(rows, 302)

    const filter = page.getByLabel('Filter by principal')
    await filter.fill('first')
    for (let count = 0; count < 17; count++) await flood()
    const { handle } = await app.create({ principal: 'first' })
    await shows(rows, handle)
    await counts(rows, 4)
    await filter.fill('firs')
    await shows(rows.nth(2), 'Some events before this point are missing')
  })

  it('keeps its filter and its pause in the address', async () => {
    const { page, streams } = await openTail()
    await page.getByLabel('Filter by principal').fill('ada')
    await page.keyboard.press('Enter')
    await page.getByLabel('Type of event').selectOption('Created')
    await button(page, 'Pause').click()
    await eventually(() => streams.size === 0)
    expect(new URL(page.url()).hash).toBe('#/events?text=ada&type=created&paused=true')

    await Promise.all([
      page.waitForEvent('requestfailed', (request) => request.url().includes('/v1/events?type=created')),
      page.reload(),
    ])
    const [ada] = await Promise.all(['ada', 'bob'].map((principal) => app.create({ principal })))
    await button(page, 'Resume').click()
    await shows(rowsOf(panel(page, 'Events')), `Created ${ada.handle}`)
    await counts(rowsOf(panel(page, 'Events')), 1)
  })

  it.each([
    ['paused', (page: Page) => button(page, 'Pause').click(), (page: Page) => button(page, 'Resume').click()],
    ['hidden', (page: Page) => setHidden(page, true), (page: Page) => setHidden(page, false)],
  ])('holds no connection while %s, and then catches up', async (_state, stop, resume) => {
    const { page, rows, streams } = await openTail()
    await app.create()
    await counts(rows, 1)
    expect(streams.size).toBe(1)

    await stop(page)
    await eventually(() => streams.size === 0)
    const { handle } = await app.create()
    expect(await rows.count()).toBe(1)
    await resume(page)
    await shows(rows.first(), handle)
    await counts(rows, 2)
  })

  it('skips ahead after a long pause, and says so', async () => {
    const { page, rows, streams } = await openTail()
    await button(page, 'Pause').click()
    await eventually(() => streams.size === 0)
    await app.create()
    await page.clock.setFixedTime(Date.now() + 3_600_000)
    await button(page, 'Resume').click()
    await shows(page.locator('main'), 'Streaming', 'some events are missing')
    const { handle } = await app.create()
    await shows(rows, handle)
    await counts(rows, 1)
  })

  it('says that the node is away, and misses nothing once it is back', async () => {
    const { page, rows } = await openTail()
    const before = await app.create()
    await counts(rows, 1)
    await node.kill()
    await shows(page.locator('body'), 'The node is not answering', 'Connecting', before.handle)

    await page.context().setOffline(true)
    await node.restart()
    const meanwhile = await app.create()
    await page.context().setOffline(false)
    await shows(rows, new RegExp(`${meanwhile.handle}.*${before.handle}`))
    await counts(rows, 2)
    await counts(page.getByRole('alert'), 0)
  })
})
