import { hash } from 'node:crypto'
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import type { AddressInfo } from 'node:net'
import { keyEntry, times } from '../service/wire.js'
import {
  button,
  counts,
  describeBrowser,
  enterKey,
  panel,
  rowsOf,
  shows,
  visit,
} from '../support/chromium.js'
import { http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application, fits, manyAttributes, type Application } from './support.js'

const SCOPES = ['sessions', 'admin', 'audit', 'events'] as const
const KEY = 'every-scope-clé-鍵'
const LONG_NAME = 'support-desk-of-the-northern-region-at-night'
const keys = [
  { name: 'oncall', sha256: hash('sha256', KEY), scopes: [...SCOPES] },
  ...SCOPES.map((scope) => ({ name: scope, sha256: hash('sha256', `only-${scope}`), scopes: [scope] })),
  keyEntry(LONG_NAME, 'sessions', 'admin'),
]

describeBrowser('the console of a node with keys', () => {
  let node: ServiceProcess
  let app: Application
  let live: { id: string; handle: string }
  let ended: typeof live

  beforeAll(async () => {
    node = await startNode({ applications: { shop: { keys } } })
    app = application(node, 'only-sessions')
    live = await app.create({ principal: 'ada', attributes: { theme: 'dark' } })
    ended = await app.create({ principal: 'ada', attributes: { theme: 'sepia' } })
    await app.logOut(ended.id)
  })
  afterAll(stopAll)

  const at = (route: string) => `${node.url}/#/${route}`
  const lacks = (scope: string) => `This key lacks the scope “${scope}” Add ${scope} to the key’s scopes`

  it('asks for a key, keeps it out of addresses and storage, and then follows the link', async () => {
    const page = await visit(at(`sessions/${live.handle}`), { apiKey: 'wrong' })
    const urls: string[] = []
    page.on('request', (request) => urls.push(request.url()))
    await shows(page.getByRole('alert'), 'does not know this key')
    await enterKey(page, ` ${KEY} `)
    await shows(page.locator('body'), 'shop', 'theme "dark"')
    await page.getByRole('link', { name: 'Live events' }).click()
    await shows(page.locator('h1'), 'Streaming')

    expect([...urls, page.url(), await page.content()].join()).not.toContain('every-scope')
    expect(await page.context().storageState({ indexedDB: true })).toEqual({ cookies: [], origins: [] })
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0)
    await page.reload()
    await shows(page.locator('main'), 'This node needs an API key')
  })

  it('learns from the node what any known key may do', async () => {
    expect((await http(node, 'GET /v1/key', { apiKey: 'only-events' })).body).toEqual({
      name: 'events',
      application: 'shop',
      scopes: ['events'],
    })
    expect((await http(node, 'GET /v1/key', { apiKey: 'wrong' })).status).toBe(401)
  })

  it('forgets the key, and all that was seen with it', async () => {
    const page = await visit(at('events'), { apiKey: KEY })
    await shows(page.locator('h1'), 'Streaming')
    await app.create()
    await counts(rowsOf(panel(page, 'Events')), 1)
    await button(page, 'Forget key').click()
    await enterKey(page, 'only-events')
    await shows(page.locator('main'), 'Streaming', 'Waiting for events')
  })

  it('explains each missing scope, and shows what the key may see', async () => {
    const page = await visit(at(''), { apiKey: 'only-audit' })
    async function expectAt(route: string, ...parts: string[]) {
      await page.goto(at(route))
      await shows(page.locator('main'), ...parts)
    }
    const offers = () => page.locator('main button').allInnerTexts()
    async function switchTo(apiKey: string) {
      await button(page, 'Use another key').first().click()
      await enterKey(page, apiKey)
    }

    await expectAt('', lacks('admin'))
    await expectAt('sessions?principal=ada', lacks('admin'), `${ended.handle} Logged out`)
    expect(await offers()).toEqual(['Use another key'])
    await expectAt(`sessions/${ended.handle}`, 'Final state', 'theme "sepia"')
    await expectAt(`sessions/${live.handle}`, 'Current state', 'theme "dark"')
    expect(await offers()).toEqual(['Copy link', 'Show'])
    await expectAt(`search?text=${ended.handle.slice(0, 12)}`, 'Final state')
    await expectAt('events', lacks('events'))

    await switchTo('only-admin')
    await expectAt(`sessions/${live.handle}`, lacks('audit'), 'theme "dark"')
    expect(await offers()).toEqual(['Copy link', 'Revoke', 'Use another key'])
    await expectAt(`sessions/${ended.handle}`, 'No live session has this handle', lacks('audit'))
    await expectAt('sessions?principal=ada', live.handle, lacks('audit'))
    await counts(button(page, 'Erase'), 0)
    await expectAt(`search?text=${live.handle.slice(0, 12)}`, 'Current state')

    await switchTo('only-sessions')
    await expectAt(`sessions/${live.handle}`, lacks('audit'))
  })

  it('works behind a path prefix, and names the key that revoked', async () => {
    const proxy = createServer((incoming, outgoing) => {
      const { url = '', method, headers } = incoming
      if (!url.startsWith('/ops/sojourn/')) return void outgoing.writeHead(404).end()
      const forwarded = request(node.url + url.slice('/ops/sojourn'.length), { method, headers }, (answer) =>
        answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers)),
      )
      incoming.pipe(forwarded.on('error', () => outgoing.destroy()))
    }).listen(0, '127.0.0.1')
    try {
      await once(proxy, 'listening')
      const { handle } = await app.create({ principal: 'bea' })
      const { port } = proxy.address() as AddressInfo
      const page = await visit(`http://127.0.0.1:${port}/ops/sojourn/#/sessions?principal=bea`, {
        apiKey: KEY,
      })
      await button(page, `Revoke ${handle.slice(0, 12)}`).click()
      await button(page, 'Revoke session').click()
      await shows(panel(page, 'Ended sessions'), 'It was revoked, with the key “oncall”')
    } finally {
      proxy.close().closeAllConnections()
    }
  })

  it('names the key behind each change, marks an amendment, and links a session to the one it replaces', async () => {
    const page = await visit(at('events'), { apiKey: KEY })
    await shows(page.locator('h1'), 'Streaming')
    const old = await app.create()
    const { handle } = await app.create({ principal: 'cy', replaces: old.id, notes: { accessToken: 'hush' } })
    await application(node, 'only-admin').amend('cy', { set: { role: 'guest' } })
    await shows(
      rowsOf(panel(page, 'Events')),
      'cy Amended admin role: "guest"',
      'cy sessions accessToken (secret)',
      `sessions replaces ${old.handle}`,
    )

    await page.goto(at(`sessions/${handle}`))
    const history = panel(page, 'History')
    await shows(history, /Created v\d+ With the key “sessions”/, 'Amended with the key “admin” role')
    await shows(history, /accessToken ?Secret/)
    await shows(panel(page, 'Current state'), 'Notes 1 accessToken Secret')
    await history.getByRole('link', { name: old.handle }).click()
    await shows(page.locator('main'), 'Replaced', 'A new session took its place, with the key “sessions”')
  })

  it('cuts off no control and no key’s name, from 320 pixels up', async () => {
    const principal = 'busy'
    await times(30, () => app.create({ principal }))
    await http(node, `DELETE /v1/sessions?principal=${principal}`, { apiKey: LONG_NAME })
    const page = await visit(at(`sessions?principal=${principal}`), { apiKey: KEY })
    async function fitsEveryWidth() {
      for (const width of [1280, 900, 600, 390, 320]) {
        await page.setViewportSize({ width, height: 700 })
        await fits(page)
      }
    }
    await shows(panel(page, 'Ended sessions'), LONG_NAME, 'Last')
    await fitsEveryWidth()
    await button(page, 'Last').click()
    await shows(panel(page, 'Ended sessions'), 'Page 2')

    const { id, handle } = await app.create()
    await application(node, LONG_NAME).update(id, { set: manyAttributes(120) })
    await page.goto(at(`sessions/${handle}`))
    await shows(panel(page, 'History'), LONG_NAME, 'Last')
    await fitsEveryWidth()
  })

  it('says that it is loading, and that a revocation got no answer', async () => {
    const page = await visit(at(''), { apiKey: KEY })
    await shows(page.locator('main'), 'Members')
    node.cli.child.kill('SIGSTOP')
    await page.goto(at(`sessions/${live.handle}`))
    await shows(page.locator('main'), 'Loading this session…').finally(() => node.cli.child.kill('SIGCONT'))

    await button(page, 'Revoke').click()
    await page.context().setOffline(true)
    await button(page, 'Revoke session').click()
    await shows(page.getByRole('dialog'), 'out of reach', 'safe to repeat')
  })

  it('outlasts a restart, after which the node keeps no history and has dropped a key', async () => {
    const page = await visit(at(''), { apiKey: KEY })
    const dropped = await visit(at(''), { apiKey: 'only-admin' })
    for (const each of [page, dropped]) await shows(each.locator('main'), 'Members')
    await node.stop()
    await page.goto(at(`sessions/${live.handle}`))
    await shows(page.locator('main'), 'Could not load this session', 'Check that it is running')

    await node.restart({ audit: false, applications: { shop: { keys: keys.slice(0, 1) } } })
    await shows(page.locator('main'), 'theme "dark"', 'This node keeps no history')
    await page.goto(at(`sessions/${ended.handle}`))
    await shows(page.locator('main'), 'No live session has this handle', 'audit: false')
    await shows(dropped.getByRole('alert'), 'does not know this key')
  })
})
