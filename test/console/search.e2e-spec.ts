import { randomBytes } from 'node:crypto'
import { SessionClient } from '#client'
import { Tickets } from '../../libs/integrations/src/request/tickets.js'
import { describeBrowser, shows, visit } from '../support/chromium.js'
import { LOGINS } from '../support/logins.js'
import { eventually, http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'

describeBrowser('a secret that is pasted into the console', () => {
  let node: ServiceProcess
  let sessions: SessionClient

  beforeAll(async () => {
    node = await startNode()
    sessions = new SessionClient({ nodes: [node.tcp] })
  })
  afterAll(() => sessions.close().then(stopAll))

  async function open(route = '') {
    const page = await visit(`${node.url}/#/${route}`)
    const traces: string[] = []
    page.on('request', (request) => traces.push(request.url()))
    page.on('framenavigated', (frame) => traces.push(frame.url()))
    async function search(text: string) {
      await page.getByRole('link', { name: 'Overview' }).click()
      await shows(page.locator('main'), 'Members')
      await page.getByLabel('Find a principal').fill(text)
      await page.keyboard.press('Enter')
    }
    async function leftNoTraceOf(secret: string) {
      const seen = [...traces.map(decodeURIComponent), await page.title(), node.output()]
      expect(seen.filter((text) => text.includes(secret))).toEqual([])
    }
    return { page, search, leftNoTraceOf }
  }

  it.each(Object.keys(LOGINS))('leads from a cookie of %s to its session, in any form', async (library) => {
    const app = await LOGINS[library]!(sessions)
    const cookie = await app.login(library).finally(() => app.close())
    const { handle } = (await sessions.find({ principal: library })).sessions[0]!
    const value = cookie.slice(cookie.indexOf('=') + 1)
    const plain = decodeURIComponent(value)
    const { page, search, leftNoTraceOf } = await open()
    for (const text of [value, plain, cookie, `Cookie: theme=dark; shop="${value}"`]) {
      await search(text)
      await shows(page.locator('.heading'), handle)
      expect(page.url()).toBe(`${node.url}/#/sessions/${handle}`)
    }
    await leftNoTraceOf(plain.match(/[\w-]{16,}/g)!.at(-1)!)
  })

  it('leads from an id to its session, live or ended, even if it looks like a handle or a name', async () => {
    const { page, search, leftNoTraceOf } = await open()
    for (const given of [
      undefined,
      'short-id',
      randomBytes(16).toString('hex'),
      `a b=;${randomBytes(16).toString('hex')}`,
    ]) {
      const { id, handle } = await sessions.create({ id: given })
      if (given) await sessions.invalidate(id)
      await search(id)
      await shows(page.locator('.heading'), handle)
      await leftNoTraceOf(id.slice(-16))
    }
  })

  it("stays out of every URL if it matches nothing, as a ticket or another application's id", async () => {
    const { id } = await sessions.create()
    const ticket = new Tickets('the-secret-of-the-tickets').seal(id)
    const { page, search, leftNoTraceOf } = await open()
    for (const text of [ticket, randomBytes(24).toString('base64url'), randomBytes(16).toString('hex')]) {
      await search(text)
      await shows(page.locator('main'), 'Nothing matches')
      await leftNoTraceOf(text.slice(-16))
    }
    await page.reload()
    await shows(page.locator('main'), 'Search again', 'kept out of the address')
  })

  it('is found in a long Cookie header, or the header is said to be too long', async () => {
    const analytics = Array.from({ length: 30 }, (_, n) => `_ga${n}=GA1.2.${n}23456789.1700000000`).join('; ')
    const { page, search } = await open()
    const signature = randomBytes(32).toString('base64url')
    for (const [given, valueOf] of [
      [undefined, (id: string) => id],
      [randomBytes(16).toString('base64'), (id: string) => id],
      ['signed-id', (id: string) => encodeURIComponent(`s:${id}.${signature}`)],
    ] as const) {
      const { id, handle } = await sessions.create({ id: given })
      await search(`Cookie: ${analytics}; shop=${valueOf(id)}`)
      await shows(page.locator('.heading'), handle)
    }
    await search(`${analytics}; shop=${(await sessions.create({ id: 'unlikely' })).id}`)
    await shows(page.locator('main'), 'too long to search whole')
  })

  it('is told from a principal that looks like one', async () => {
    const principal = randomBytes(16).toString('hex')
    await sessions.create({ principal })
    const { page, search } = await open()
    await search(principal)
    await shows(page.locator('main'), 'Live sessions 1')
    expect(page.url()).toBe(`${node.url}/#/sessions?principal=${principal}`)
  })

  it('stays out of the address of Live events, unlike a handle', async () => {
    const { page, leftNoTraceOf } = await open('events')
    await shows(page.locator('h1'), 'Streaming')
    const { id, handle } = await sessions.create()
    await shows(page.locator('main'), handle)
    const filter = page.getByLabel('Filter by principal')
    await filter.pressSequentially(id.slice(0, 15))
    await filter.blur()
    await filter.fill(id)
    await filter.press('Enter')
    await shows(page.locator('main'), 'Nothing matches yet')
    expect(await filter.inputValue()).toBe(id)
    await filter.fill(handle)
    await shows(page.locator('main'), handle)
    await filter.blur()
    await eventually(() => page.url().endsWith(`#/events?text=${handle}`))
    await leftNoTraceOf(`=${id.slice(0, 6)}`)
  })

  it.each([{}, { text: 1 }, { text: 'x'.repeat(20_000) }])(
    'is asked for as text, and not as %#',
    async (body) => {
      expect((await http(node, 'POST /v1/console/search', { body })).body.code).toBe('INVALID_REQUEST')
    },
  )
})
