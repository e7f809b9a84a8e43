import type { Locator, Page } from 'playwright-core'
import { button, counts, describeBrowser, panel, shows, takeOffences, visit } from '../support/chromium.js'
import { eventually, http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application, fits, type Application } from './support.js'

let node: ServiceProcess
let app: Application

beforeAll(async () => {
  node = await startNode()
  app = application(node)
})
afterAll(stopAll)

describe('the console’s files', () => {
  it('come with a strict policy, and are fetched again only when they change', async () => {
    const { headers } = await http(node, 'GET /')
    expect(Object.fromEntries(headers)).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': expect.stringMatching(/^default-src 'none';.*frame-ancestors 'none'/),
      'x-content-type-options': 'nosniff',
      'referrer-policy': 'no-referrer',
    })
    expect(headers.get('content-security-policy')).not.toMatch(/unsafe|\*|https?:|data:/)
    const again = await http(node, 'GET /', { headers: { 'if-none-match': headers.get('etag')! } })
    expect(again.status).toBe(304)
  })

  it.each(['nothing.js', 'index.html', 'views', 'vendor/package.json', '..%2fsrc%2findex.js'])(
    'do not include %s',
    async (name) => expect((await http(node, `GET /console/${name}`)).status).toBe(404),
  )
})

describeBrowser('the console’s page', () => {
  /** Shows a session in each view in turn, the tail first. */
  async function tour(
    page: Page,
    fields: { principal: string; attributes: object },
    check: () => Promise<void>,
  ) {
    await shows(page.locator('h1'), 'Streaming')
    const { handle } = await app.create({ ...fields, authType: fields.principal, notes: fields.attributes })
    await page.getByText('Note set', { exact: true }).and(page.locator('.badge')).first().waitFor()
    await check()
    await page.locator('td.principal a').first().click()
    await shows(page.locator('main'), handle, 'No ended sessions')
    await check()
    await page.getByRole('link', { name: handle }).click()
    await panel(page, 'History').getByRole('link').first().click()
    await shows(panel(page, 'Past state'), 'Version', 'Notes')
    await check()
    await button(page, 'Revoke').click()
    await page.getByRole('dialog').waitFor()
    await check()
  }

  it('shows markup, and control and direction characters, as text', async () => {
    const markup = '<img src=x onerror=alert(1)></td><script>alert(2)</script>'
    const principal = `${markup}\u202egnp\u200b\u001b[31m\n`
    const attributes = {
      [principal]: principal,
      ['__proto__']: { link: 'javascript:alert(3)' },
      family: '👩‍👧',
    }
    const page = await visit(`${node.url}/#/events`)
    await tour(page, { principal, attributes }, async () => {
      const text = `${await page.title()} ${await page.locator('body').textContent()}`
      expect(text).toContain(`${markup}\\u202egnp\\u200b\\u001b[31m\\u000a`)
      for (const character of '\u202e\u200b\u001b') expect(text).not.toContain(character)
      expect(await page.locator(':is(main, dialog) :is(img, script, a:not([href^="#/"]))').count()).toBe(0)
    })
    await shows(panel(page, 'Past state'), '__proto__ {"link":"javascript:alert(3)"}', '"👩‍👧"')
  })

  it('is held to its policy by the browser', async () => {
    const page = await visit(node.url)
    await shows(page.locator('main'), 'Members')
    await expect(page.evaluate(() => (document.body.innerHTML = '<b>markup</b>'))).rejects.toThrow(
      'TrustedHTML',
    )
    await page.evaluate(() =>
      document.head.append(
        Object.assign(document.createElement('style'), { textContent: 'main { display: none }' }),
      ),
    )
    expect(await page.locator('main').isVisible()).toBe(true)
    await eventually(() => takeOffences().some((offence) => offence.includes('style-src')))
  })

  it('fits a window 320 pixels wide, whatever the length of a name', async () => {
    const page = await visit(node.url, { viewport: { width: 320, height: 700 } })
    await shows(page.locator('main'), 'Scavenger')
    await fits(page)
    await page.getByRole('link', { name: 'Live events' }).click()
    const long = 'W'.repeat(256)
    await tour(page, { principal: long, attributes: { [long]: long.repeat(20) } }, () => fits(page))
  })

  it('follows the system into light and dark, with readable text in both', async () => {
    const page = await visit(node.url)
    await shows(page.locator('main'), 'Members')
    const luminances = () =>
      page.evaluate(() =>
        ['surface', 'text', 'muted', 'accent', 'created', 'invalidated', 'expired', 'login', 'danger'].map(
          (name) => {
            const hex = getComputedStyle(document.body).getPropertyValue(`--${name}`)
            const [r, g, b] = hex
              .match(/\w\w/g)!
              .map((pair) => ((parseInt(pair, 16) / 255 + 0.055) / 1.055) ** 2.4)
            return 0.2126 * r! + 0.7152 * g! + 0.0722 * b! + 0.05
          },
        ),
      )
    for (const colorScheme of ['dark', 'light'] as const) {
      await page.emulateMedia({ colorScheme })
      const [surface, ...inks] = await luminances()
      for (const ink of inks)
        expect(colorScheme === 'dark' ? ink / surface! : surface! / ink).toBeGreaterThan(4.5)
    }
  })

  it('gives a badge of every tone a contrast of 4.5, on every background', async () => {
    const page = await visit(node.url)
    await shows(page.locator('main'), 'Scavenger')
    const contrasts = () =>
      page.evaluate(() => {
        const pixel = new OffscreenCanvas(1, 1).getContext('2d')!
        function luminance(...layers: string[]) {
          for (pixel.fillStyle of layers) pixel.fillRect(0, 0, 1, 1)
          const [r, g, b] = [...pixel.getImageData(0, 0, 1, 1).data].map(
            (byte) => ((byte / 255 + 0.055) / 1.055) ** 2.4,
          )
          return 0.2126 * r! + 0.7152 * g! + 0.0722 * b! + 0.05
        }
        const badge = document.querySelector<HTMLElement>('td .badge')!
        const style = getComputedStyle(badge)
        return ['created', 'invalidated', 'expired', 'login', 'danger', 'change', 'quiet'].flatMap((tone) => {
          badge.dataset.tone = tone
          return ['page', 'surface', 'wash'].map((name) => {
            const ratio =
              luminance(style.color) / luminance(style.getPropertyValue(`--${name}`), style.backgroundColor)
            return Math.max(ratio, 1 / ratio)
          })
        })
      })
    for (const colorScheme of ['dark', 'light'] as const) {
      await page.emulateMedia({ colorScheme })
      expect(Math.min(...(await contrasts()))).toBeGreaterThanOrEqual(4.5)
    }
  })

  it('goes from a search to a revocation by keyboard alone, with the focus in sight', async () => {
    const { id, handle } = await app.create({ principal: 'kim', attributes: { step: 1 } })
    await app.update(id, { set: { step: 2 } })
    const page = await visit(node.url)
    const { keyboard } = page
    const hasFocus = (target: Locator) => target.evaluate((element) => element === document.activeElement)
    async function press(target: Locator, key = 'Tab') {
      for (let presses = 0; !(await hasFocus(target)); presses++) {
        expect(presses).toBeLessThan(10)
        await keyboard.press(key)
      }
      expect(await target.evaluate((element) => getComputedStyle(element).outlineStyle)).toBe('solid')
      await keyboard.press('Enter')
    }

    await shows(page.locator('main'), 'Members')
    await press(button(page, 'Skip to content'))
    await keyboard.type('/kim\n')
    await press(page.getByRole('link', { name: handle }))
    await press(panel(page, 'History').getByRole('link').first())
    await shows(panel(page, 'Past state'), 'step 1')

    await press(button(page, 'Revoke'), 'Shift+Tab')
    expect(await hasFocus(button(page, 'Cancel'))).toBe(true)
    await keyboard.press('Escape')
    await counts(page.locator('dialog'), 0)
    expect(await hasFocus(button(page, 'Revoke'))).toBe(true)
    await keyboard.press('Enter')
    await press(button(page, 'Revoke session'))
    await shows(page.locator('h1'), 'Revoked')
  })
})
