import type { Page } from 'playwright-core'
import { button, counts, describeBrowser, panel, rowsOf, shows, visit } from '../support/chromium.js'
import { eventually, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application, manyAttributes, type Application } from './support.js'

/** A time as the console shows it. */
const shown = (time: string) => time.slice(0, 19).replace('T', ' ')

describeBrowser('the console', () => {
  let node: ServiceProcess
  let app: Application

  beforeAll(async () => {
    node = await startNode({ graceSeconds: 0, secretAttributes: 'token' })
    app = application(node)
  })
  afterAll(stopAll)

  const open = (route = '') => visit(`${node.url}/#/${route}`)
  async function search(page: Page, text: string) {
    await page.getByRole('searchbox').fill(text)
    await page.keyboard.press('Enter')
  }

  async function stateAt(page: Page, time: string, text: string | RegExp) {
    await page.getByLabel('State at (UTC)').fill(time)
    await page.keyboard.press('Enter')
    await shows(page.locator('.state:not(:has([aria-busy=true]))'), time, text)
  }

  it('starts empty, then counts and charts creations, logouts and expiries as they happen', async () => {
    const page = await open('sessions')
    await shows(page.locator('main'), 'No live sessions', 'POST /v1/sessions')
    await page.getByRole('link', { name: 'Overview' }).click()
    const activity = panel(page, 'Activity')
    await shows(activity, 'Created 0/min Logged out 0/min Expired 0/min')
    const picture = () =>
      activity.locator('canvas').evaluate((canvas: HTMLCanvasElement) => canvas.toDataURL())
    const before = await picture()

    await Promise.all([app.create(), app.create(), app.create({ maxInactiveSeconds: 0.05 })])
    await app.logOut((await app.create()).id)

    await shows(page.locator('.figures'), 'Live sessions 2', 'Created 4', 'Logged out 1', 'Expired 1')
    await shows(activity, /Created [1-9][\d.]*\/min Logged out [1-9][\d.]*\/min Expired [1-9]/)
    expect(await picture()).not.toBe(before)
    await shows(panel(page, 'Members'), /Live API node 127\.0\.0\.1:\d+ \d+ record/, /Scavenger – \d+ record/)
    await shows(panel(page, 'Partitions'), /0, 1.* Held 127\.0\.0\.1:\d+/)
  })

  it('pages through a principal’s live sessions, and lists the ended ones', async () => {
    const live = await Promise.all(Array.from({ length: 30 }, () => app.create({ principal: 'ada & co/#?' })))
    const [gone, signedOut] = await Promise.all([1, 2].map(() => app.create({ principal: 'ada & co/#?' })))
    await app.logOut(gone.id)
    await app.update(signedOut.id, { principal: null })
    await app.create({ principal: 'ada' })

    const page = await open()
    await search(page, ' ada & co/#? ')
    const list = panel(page, 'Live sessions')
    const handles = () => list.locator('td.handle').allTextContents()
    await counts(rowsOf(list), 25)
    const first = await handles()
    await button(list, 'Next page').click()
    await counts(rowsOf(list), 5)
    expect([...first, ...(await handles())].sort()).toEqual(live.map(({ handle }) => handle).sort())
    await button(list, 'Previous page').click()
    await eventually(async () => expect(await handles()).toEqual(first))

    const ended = panel(page, 'Ended sessions')
    await ended.getByLabel('Period').selectOption('Last hour')
    await shows(ended, `${gone.handle} Logged out`, `${signedOut.handle} Signed out`)
    await counts(rowsOf(ended), 2)
    await shows(ended, new RegExp(`${signedOut.handle}.*${gone.handle}`))
    await ended.getByLabel('Order').selectOption('Oldest first')
    await shows(ended, new RegExp(`${gone.handle}.*${signedOut.handle}`))
  })

  it('filters the list by attribute and idle time, and keeps the filter in the address', async () => {
    const [number, text] = await Promise.all(
      [42, '42', 'a & <b>'].map((floor) => app.create({ principal: 'flo', attributes: { floor } })),
    )
    const page = await open('sessions')
    const list = panel(page, 'Live sessions')
    const field = (name: string) => list.getByLabel(name, { exact: true })
    const lists = (...sessions: { handle: string }[]) =>
      eventually(async () =>
        expect(await list.locator('td.handle').allTextContents()).toEqual(
          sessions.map(({ handle }) => handle),
        ),
      )

    await field('Attribute').fill('floor')
    await page.keyboard.press('Enter')
    expect(await list.locator('input:invalid').getAttribute('name')).toBe('value')
    for (const [value, session] of [
      ['"42"', text],
      ['42', number],
    ]) {
      await field('Value').fill(value)
      await page.keyboard.press('Enter')
      await lists(session)
    }
    await shows(list, '1 matching')

    await field('Idle for at least').fill('2')
    await field('Unit of idle time').selectOption('hours')
    await button(list, 'Filter').click()
    await shows(list, 'No live session matches')
    expect(new URL(page.url()).hash).toBe('#/sessions?attribute=floor&value=42&idleSeconds=7200')
    await page.reload()
    expect(await Promise.all(['Value', 'Idle for at least'].map((name) => field(name).inputValue()))).toEqual(
      ['42', '2'],
    )
    await page.goBack()
    await lists(number)

    const later = await app.create({ attributes: { floor: 42 } })
    await button(list, 'Filter').click()
    await shows(list, '2 matching', later.handle)
  })

  it('offers to revoke all of a principal’s sessions only while it lists them all', async () => {
    await Promise.all(['red', 'blue'].map((team) => app.create({ principal: 'gil', attributes: { team } })))
    const page = await open('sessions?principal=gil&attribute=team&value=red')
    const list = panel(page, 'Live sessions')
    await shows(list, '1 matching')
    await counts(button(page, 'Revoke all sessions'), 0)
    await button(list, 'Clear').click()
    await counts(rowsOf(list), 2)
    await counts(button(page, 'Revoke all sessions'), 1)
    const overflows = await list
      .locator('td.action')
      .evaluateAll((cells) => cells.map((cell) => cell.scrollWidth > cell.clientWidth))
    expect(overflows).toEqual([false, false])
  })

  it('finds a session by its handle, and keeps a pasted id out of the address', async () => {
    const { id, handle } = await app.create({ principal: 'bea' })
    const renewed = await app.renewId(id)
    const page = await open()
    for (const text of [handle.toUpperCase(), renewed.id]) {
      await search(page, 'nobody')
      await shows(page.locator('main'), 'No live sessions', 'No ended sessions')
      await search(page, text)
      await shows(page.locator('h1'), 'Session of bea Live')
      expect(page.url()).toBe(`${node.url}/#/sessions/${handle}`)
    }
  })

  it('finds a live or an ended session by the digits that lists show, and a principal that is a number', async () => {
    const [live, ended, twin] = await Promise.all([1, 2, 3].map(() => app.create()))
    await app.logOut(ended.id)
    const name = twin.handle.slice(0, 12)
    await Promise.all([name, '20300131'].map((principal) => app.create({ principal })))
    const page = await open()
    for (const [text, { handle }] of [
      [live.handle.slice(0, 12), live],
      [ended.handle.slice(0, 8).toUpperCase(), ended],
    ]) {
      await search(page, text)
      await shows(page.locator('.heading'), handle)
      expect(page.url()).toBe(`${node.url}/#/sessions/${handle}`)
    }
    await page.goBack()
    await shows(page.locator('.heading'), live.handle)

    await search(page, '20300131')
    await shows(page.locator('main'), '20300131 Principal', 'Live sessions 1')
    await search(page, name)
    await shows(page.locator('main'), `The principal ${name} The session ${twin.handle}`)
    await eventually(() => page.url() === `${node.url}/#/search?text=${name}`)
    await page.goto(`${node.url}/#/sessions/${ended.handle.slice(0, 20)}`)
    await shows(page.locator('.heading'), ended.handle)
    await page.goto(`${node.url}/#/sessions/${'0'.repeat(20)}`)
    await shows(page.locator('main'), 'This link leads nowhere', 'cut short')
  })

  it('shows when and from which browser and address a session logged in, as text', async () => {
    const device = { userAgent: 'Lynx/2.9 <b>bold</b>', address: '2001:db8::7' }
    const { id, handle, createdAt } = await app.create({ principal: 'dot', device })
    await eventually(() => shown(new Date().toISOString()) > shown(createdAt))
    const { authenticatedAt } = await app.update(id, { principal: 'dot' })
    const page = await open('sessions?principal=dot')
    await shows(rowsOf(panel(page, 'Live sessions')), '2001:db8::7 Lynx/2.9 <b>bold</b>')
    await page.getByRole('link', { name: handle }).click()
    await shows(
      panel(page, 'Current state'),
      `Logged in ${shown(authenticatedAt)}`,
      'Browser Lynx/2.9 <b>bold</b> Address 2001:db8::7',
    )
    await shows(panel(page, 'History'), /browser "Lynx.*address "2001:db8::7"/, 'Login updated')
  })

  it('says what to do about an unknown handle and a broken link', async () => {
    const principal = 'f'.repeat(32)
    await app.create({ principal })
    const page = await open(`sessions/${principal}`)
    await shows(page.locator('main'), 'No session has this handle')
    await page.getByRole('link', { name: 'Search for it as a principal' }).click()
    await counts(rowsOf(panel(page, 'Live sessions')), 1)
    await page.goto(`${node.url}/#/sessions/%ff..`)
    await shows(page.locator('main'), 'This link leads nowhere')
  })

  it('shows an ended session’s changes, and its state at a picked moment, under a link of its own', async () => {
    const { id, handle } = await app.create({
      principal: 'cy',
      attributes: { theme: 'light', cart: { items: 1, tag: 'x' } },
    })
    await app.update(id, { set: { theme: 'dark', cart: { items: 2, tag: 'x' } } })
    await app.update(id, { remove: ['cart'] })
    await app.logOut(id)

    const page = await open(`sessions/${handle}`)
    await shows(page.locator('h1'), 'Session of cy Logged out')
    await shows(panel(page, 'Final state'), 'Attributes 1 theme "dark"')
    const history = panel(page, 'History')
    await shows(history, 'theme "light" → "dark"', 'cart.items 1 → 2', 'cart {"items":2,"tag":"x"} → removed')
    expect(await button(page, 'Revoke').count()).toBe(0)

    await history.getByRole('link', { name: /Created/ }).click()
    await shows(panel(page, 'Past state'), 'cart {"items":1,"tag":"x"} theme "light"')
    await history.getByText('cart.items').click()
    await shows(panel(page, 'Past state'), 'cart {"items":2,"tag":"x"} theme "dark"')

    const colleague = await visit(page.url())
    await shows(panel(colleague, 'Past state'), 'cart {"items":2,"tag":"x"} theme "dark"')
    await shows(colleague.locator('[aria-current=true]'), 'Changed')
  })

  it('shows the state at a typed time, which is UTC wherever the reader is', async () => {
    const { id, handle, createdAt } = await app.create({ attributes: { step: 1 } })
    await eventually(() => Date.now() > Date.parse(createdAt))
    await app.update(id, { set: { step: 2 } })
    const page = await visit(`${node.url}/#/sessions/${handle}`, { timezoneId: 'Asia/Tokyo' })
    await stateAt(page, new Date(Date.parse(createdAt) - 1).toISOString(), 'did not exist yet')
    await stateAt(page, createdAt.replace('T', ' ').replace('Z', ''), /Past state.*step 1/)
    await stateAt(page, '2001-01-01 00:00', 'before the oldest history')
    await stateAt(page, 'teatime', 'This is not a time')
    await stateAt(page, createdAt.slice(11, 23), /Past state.*step 1/)
    await stateAt(page, '2030-02-31', 'This is not a time')
    await stateAt(page, shown(new Date(Date.now() + 600_000).toISOString()), /No state.*is in the future/)
    const inTokyo = new Date(Date.parse(createdAt) + 9 * 3_600_000).toISOString().replace('Z', '+09:00')
    await stateAt(page, inTokyo, /Past state.*step 1/)
    await page.getByRole('link', { name: 'Back to now' }).click()
    await shows(panel(page, 'Current state'), 'step 2')
  })

  it('shows the state at the second that it gives for a creation or an end, and why there is none later', async () => {
    const { id, handle, createdAt } = await app.create({ attributes: { step: 1 } })
    await app.logOut(id)
    const { at, eventId } = (await app.history(handle)).at(-1)
    const page = await open(`sessions/${handle}`)
    for (const time of [shown(createdAt), `${shown(at)} UTC`, shown(createdAt).slice(0, 16)])
      await stateAt(page, time, /Past state.*step 1/)
    await stateAt(
      page,
      new Date(Date.parse(at) + 1).toISOString(),
      `had ended by then It ended at ${shown(at)}`,
    )
    await page.goto(`${node.url}/#/sessions/${handle}?event=${eventId.slice(0, -4)}`)
    await shows(
      panel(page, 'No state'),
      'This link names no event of this session It may have been cut short.',
    )
  })

  it('dates a session that expired while the node was down at its deadline', async () => {
    const { handle, expiresAt } = await app.create({ principal: 'hu', maxLifetimeSeconds: 2 })
    await node.kill()
    await eventually(() => Date.now() > Date.parse(expiresAt) + 1000)
    await node.restart()
    const page = await open('sessions?principal=hu')
    await shows(
      panel(page, 'Ended sessions'),
      `${handle} Expired It reached its maximum lifetime ${shown(expiresAt)}`,
    )
    await page.getByRole('link', { name: handle }).click()
    await shows(page.locator('.heading'), `at ${shown(expiresAt)} UTC`)
    await shows(panel(page, 'History'), `${expiresAt.slice(11, 23)} Expired`)
  })

  it('follows a live session until it expires', async () => {
    const { id, handle } = await app.create()
    const page = await open(`sessions/${handle}`)
    await shows(panel(page, 'Current state'), 'Attributes none')
    await app.update(id, { set: { last: true }, maxInactiveSeconds: 0.05 })
    await shows(page.locator('main'), 'Session of anonymous Expired', /Final state.*last true/)
    await shows(panel(page, 'History'), 'It was idle for too long')
  })

  it('pages a long history, opens a link on its event’s page, and folds long values', async () => {
    const { id, handle } = await app.create()
    for (const prefix of ['a', 'b', 'c']) await app.update(id, { set: manyAttributes(90, prefix) })
    await app.update(id, { set: { essay: `${'word '.repeat(40_000)}THE END` } })

    const page = await open(`sessions/${handle}?event=${(await app.history(handle)).at(-1).eventId}`)
    const history = panel(page, 'History')
    await shows(history, 'Page 3', 'essay')
    expect(await page.locator('main').innerText()).not.toContain('THE END')
    await button(history, 'Show all 200,009 characters').click()
    await shows(history, 'THE END')
    await button(history, 'Previous page').click()
    await shows(history, 'Page 2')
    await button(history, 'Last').click()
    await shows(history, 'Page 3')
    await history.getByLabel('Order').selectOption('Newest first')
    await shows(history, 'Page 1', /v5 essay.*v4/)
  })

  it('revokes one session, and only after a confirmation', async () => {
    const [one, other] = await Promise.all([1, 2].map(() => app.create({ principal: 'dee' })))
    const page = await open(`sessions/${one.handle}`)
    const dialog = page.getByRole('dialog', { name: 'Revoke this session?' })
    await button(page, 'Revoke').click()
    await shows(dialog, 'dee', one.handle)
    await button(dialog, 'Cancel').click()
    await counts(page.locator('dialog'), 0)
    expect(await app.isLive(one.id)).toBe(true)

    await button(page, 'Revoke').click()
    await button(dialog, 'Revoke session').click()
    await shows(page.locator('body'), 'Revoked 1 session.', 'Session of dee Revoked')
    expect([await app.isLive(one.id), await app.isLive(other.id)]).toEqual([false, true])
  })

  it('revokes all of a principal’s sessions, and nobody else’s', async () => {
    const sessions = await Promise.all(
      ['eve', 'eve', 'eve', 'Eve'].map((principal) => app.create({ principal })),
    )
    const page = await open('sessions?principal=eve')
    await button(page, 'Revoke all sessions').click()
    await button(page.getByRole('dialog'), 'Revoke all').click()
    await shows(page.locator('body'), 'Revoked 3 sessions.', 'No live sessions')
    await counts(rowsOf(panel(page, 'Ended sessions')), 3)
    expect(await Promise.all(sessions.map(({ id }) => app.isLive(id)))).toEqual([false, false, false, true])
  })

  it('erases a session, and then a principal, each only after a confirmation', async () => {
    const [one, two, other] = await Promise.all(
      ['fay', 'fay', 'Fay'].map((principal) => app.create({ principal, attributes: { city: 'Utrecht' } })),
    )
    const page = await open(`sessions/${one.handle}`)
    const dialog = page.getByRole('dialog')
    await shows(panel(page, 'History'), 'Utrecht')
    await button(page, 'Erase').click()
    await shows(dialog, 'Erase this session?', 'cannot be undone', 'fay', one.handle)
    await button(dialog, 'Cancel').click()
    await counts(page.locator('dialog'), 0)
    expect(await app.isLive(one.id)).toBe(true)

    await button(page, 'Erase').click()
    await button(dialog, 'Erase session').click()
    await shows(page.locator('body'), 'Erased 1 session.', 'Erased session', 'attributes and notes are gone')
    expect(await page.content()).not.toMatch(/\bfay\b|Utrecht/)

    const theirs = await open('sessions?principal=fay')
    await button(theirs, 'Erase').click()
    await button(theirs.getByRole('dialog'), 'Erase principal').click()
    await shows(theirs.locator('body'), 'Erased 1 session.', 'No live sessions')
    await counts(rowsOf(panel(theirs, 'Ended sessions')), 0)
    expect([await app.isLive(two.id), await app.isLive(other.id)]).toEqual([false, true])
  })

  it('marks a secret attribute in the state and in the history', async () => {
    const { id, handle } = await app.create({ attributes: { token: 'hush', theme: 'dark' } })
    await app.update(id, { set: { token: 'hush again' } })
    const page = await open(`sessions/${handle}`)
    await shows(panel(page, 'Current state'), 'Attributes 2', 'theme "dark"', 'token Secret')
    await counts(page.locator('.change', { hasText: /token\s*Secret/ }), 2)
    expect(await page.content()).not.toContain('hush')
  })
})
