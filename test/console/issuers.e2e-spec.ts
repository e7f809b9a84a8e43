import type { Page } from 'playwright-core'
import { ISSUER_NOTE } from '#contract'
import { button, counts, describeBrowser, panel, rowsOf, shows, visit } from '../support/chromium.js'
import { startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application, fits, type Application } from './support.js'

const MARKUP = '<img src=x onerror=alert(1)>", "&issuer=\u202e'
const LONG = `login.example/${'0123456789'.repeat(6)}/v2.0`
const ACTIONS = [
  ['Revoke all sessions', 'Revoke all', 'Revoked'],
  ['Erase', 'Erase principal', 'Erased'],
]

describeBrowser('users of different providers in the console', () => {
  let node: ServiceProcess
  let app: Application
  let users = 0

  beforeAll(async () => {
    node = await startNode()
    app = application(node)
  })
  afterAll(stopAll)

  const open = (route: string, width = 1280) =>
    visit(`${node.url}/#/${route}`, { viewport: { width, height: 900 } })
  const radio = (page: Page, name: string) => page.getByRole('radio', { name })
  const isOffered = async (page: Page, name: string) =>
    (await button(page, name).getAttribute('aria-disabled')) !== 'true'

  async function namesakes(...issuers: string[]) {
    const principal = `user-${++users}`
    const logIn = (issuer: string) => app.create({ principal, notes: { [ISSUER_NOTE]: issuer } })
    const logins = await Promise.all(issuers.map(logIn))
    return { principal, logins, logIn, live: () => Promise.all(logins.map(({ id }) => app.isLive(id))) }
  }

  it.each(ACTIONS)(
    'keeps “%s” to the provider of the session it started from',
    async (opener, confirm, done) => {
      const { principal, logins, live } = await namesakes('https://hub.example', 'hub.example', 'lab.example')
      await app.logOut(logins[0].id)
      for (const { handle } of logins.slice(0, 2)) {
        const page = await open(`sessions/${handle}`)
        const links = page.getByRole('link', { name: principal })
        await counts(links, 2)
        expect(await links.last().getAttribute('href')).toBe(await links.first().getAttribute('href'))
        await links.first().click()
        await shows(page.locator('main'), 'Principal from hub.example')
        await counts(rowsOf(panel(page, 'Live sessions')), 1)
        if (handle === logins[0].handle) continue
        await button(page, opener).click()
        await shows(page.getByRole('dialog'), 'Provider hub.example')
        await button(page, confirm).click()
        await shows(page.locator('.toast'), new RegExp(`${done} ${opener === 'Erase' ? 2 : 1} session`))
        await shows(panel(page, 'Live sessions'), 'No live session has exactly this name and provider')
      }
      expect(await live()).toEqual([false, false, true])
    },
  )

  it.each(ACTIONS)('asks whose user “%s” is for, and shows names as text', async (opener, confirm, done) => {
    const { principal, live } = await namesakes(MARKUP, LONG)
    const page = await open(`sessions?principal=${principal}`, 360)
    await shows(panel(page, 'Live sessions'), 'From <img src=x', `From ${LONG}`)
    // This button comes with the count, and at this width it pushes “Erase” aside, even in the middle of a click.
    await counts(button(page, 'Revoke all sessions'), 1)
    await fits(page)
    await button(page, opener).click()
    await counts(radio(page, LONG), 1)
    await counts(page.getByRole('radio'), opener === 'Erase' ? 2 : 3)
    expect(await isOffered(page, confirm)).toBe(false)
    await radio(page, '<img src=x onerror=alert(1)>", "&issuer=\\u202e').check()
    await shows(page.getByRole('dialog'), 'Provider <img src=x')
    await fits(page)
    await button(page, confirm).click()
    await shows(page.locator('.toast'), `${done} 1 session.`)
    expect([await live(), await page.locator('img[src=x]').count()]).toEqual([[false, true], 0])
  })

  it.each(ACTIONS)('lets “%s” take only the logins that name no provider', async (opener, confirm, done) => {
    const { principal, live } = await namesakes('hub.example')
    const own = await app.create({ principal })
    const page = await open(`sessions?principal=${principal}`)
    await button(page, opener).click()
    await radio(page, 'hub.example').check()
    await counts(page.getByText('and logins that name none'), opener === 'Erase' ? 0 : 1)
    await radio(page, 'No provider').check()
    await button(page, confirm).click()
    await shows(page.locator('.toast'), `${done} 1 session.`)
    expect([await live(), await app.isLive(own.id)]).toEqual([[true], false])
  })

  it('revokes every provider’s user if told to', async () => {
    const { principal } = await namesakes('hub.example', 'lab.example')
    const page = await open(`sessions?principal=${principal}`)
    await button(page, 'Revoke all sessions').click()
    await radio(page, 'Every provider’s').check()
    await button(page, 'Revoke all').click()
    await shows(page.locator('.toast'), 'Revoked 2 sessions.')
  })

  it.each([
    { issuers: ['hub.example'], outcome: 'Revoked 1 session.', left: [false] },
    { issuers: ['hub.example', 'lab.example'], outcome: 'Whose user is meant?', left: [true, true] },
  ])(
    'answers a revocation that is confirmed before it knows of $issuers',
    async ({ issuers, outcome, left }) => {
      const { principal, live } = await namesakes(...issuers)
      const page = await open(`sessions?principal=${principal}`)
      await counts(button(page, 'Revoke all sessions'), 1)
      let release!: () => void
      const released = new Promise<void>((resolve) => (release = resolve))
      await page.route(/\/v1\/sessions\?.*withAttributes/, (route) => released.then(() => route.continue()))
      await button(page, 'Revoke all sessions').press('Enter')
      await button(page, 'Revoke all').press('Enter')
      await counts(button(page, 'Revoking…'), 1)
      release()
      await shows(page.locator('.toast, dialog'), outcome)
      await counts(button(page, 'Revoking…'), 0)
      expect(await live()).toEqual(left)
    },
  )

  it('asks before it revokes, if it cannot look the providers up', async () => {
    const { principal, live } = await namesakes('hub.example', 'lab.example')
    const page = await open(`sessions?principal=${principal}`)
    await counts(rowsOf(panel(page, 'Live sessions')), 2)
    await page.route(/\/v1\/sessions\?(?!.*limit=).*withAttributes/, (route) => route.abort())
    await button(page, 'Revoke all sessions').click()
    await button(page, 'Revoke all').click()
    await shows(page.getByRole('dialog'), 'could not be looked up')
    expect([await live(), await isOffered(page, 'Revoke all')]).toEqual([[true, true], false])
    await radio(page, 'Every provider’s').check()
    await button(page, 'Revoke all').click()
    await shows(page.locator('.toast'), 'Revoked 2 sessions.')
  })

  it('offers the providers of ended sessions, and takes one that is typed', async () => {
    const { principal, logins } = await namesakes('hub.example', LONG)
    for (const { id } of logins) await app.logOut(id)
    const page = await open(`sessions?principal=${principal}`)
    await button(page, 'Erase').click()
    await counts(radio(page, 'hub.example').or(radio(page, LONG)), 2)
    await page.getByLabel('Another provider').fill('misspelt.example')
    await shows(page.getByRole('dialog'), 'No session has exactly this name and provider')
    await page.getByLabel('Another provider').fill(LONG)
    await button(page, 'Erase principal').click()
    await shows(page.locator('.toast'), 'Erased 1 session.')
    const named = logins.map(async ({ handle }) =>
      JSON.stringify(await app.history(handle)).includes(principal),
    )
    expect(await Promise.all(named)).toEqual([true, false])
  })

  it.each(ACTIONS)('asks if a second provider appears while “%s” is open', async (opener, confirm, done) => {
    const { principal, logIn, live } = await namesakes('hub.example')
    const page = await open(`sessions?principal=${principal}`)
    await counts(rowsOf(panel(page, 'Live sessions')), 1)
    const firstLook = page.waitForResponse(/\/v1\/(erasures|sessions\?(?!.*limit=))/)
    await button(page, opener).click()
    await firstLook
    await logIn('lab.example')
    await button(page, confirm).click()
    await radio(page, 'lab.example').check()
    await button(page, confirm).click()
    await shows(page.locator('.toast'), `${done} 1 session.`)
    expect(await live()).toEqual([true])
  })
})
