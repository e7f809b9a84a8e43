import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium, type Browser, type BrowserContextOptions, type Locator, type Page } from 'playwright-core'
import { eventually } from './processes.js'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome']
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
]

const executablePath =
  process.env.CHROMIUM ||
  NAMES.flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name))).find(
    existsSync,
  )

let browser: Browser
const offences: string[] = []

/** A suite in real Chromium. A test also fails if a page threw, broke its policy or asked another origin. */
export function describeBrowser(name: string, suite: () => void) {
  if (!executablePath) {
    const remedy = 'Install Chromium, or name its executable in CHROMIUM.'
    if (process.env.CI === 'true') throw new Error(`The browser suites cannot run. ${remedy}`)
    const rule = '!'.repeat(100)
    process.stderr.write(`\n${rule}\nTHE BROWSER SUITE "${name}" DID NOT RUN. ${remedy}\n${rule}\n`)
    return describe.skip(name, suite)
  }

  describe(name, () => {
    beforeAll(async () => void (browser = await chromium.launch({ executablePath, args: FLAGS })))
    afterAll(() => browser?.close())
    afterEach(async () => {
      await Promise.all(browser.contexts().map((context) => context.close()))
      expect(takeOffences()).toEqual([])
    })
    suite()
  })
}

export function takeOffences() {
  return offences.splice(0)
}

/** Opens the address in a profile of its own, and enters the key if there is one. */
export async function visit(
  url: string,
  { apiKey, ...options }: BrowserContextOptions & { apiKey?: string } = {},
) {
  const page = await browser.newPage(options)
  page.setDefaultTimeout(30_000)
  page.on('pageerror', (error) => offences.push(`threw ${error.stack}`))
  page.on('dialog', (dialog) => (offences.push(`opened ${dialog.type()}`), dialog.dismiss()))
  page.on('console', (message) => {
    if (/Content.Security.Policy|Trusted ?(Type|HTML|Script)/i.test(message.text()))
      offences.push(message.text())
  })
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) offences.push(`asked ${request.url()}`)
  })
  await page.goto(url)
  if (apiKey !== undefined) await enterKey(page, apiKey)
  return page
}

export async function enterKey(page: Page, apiKey: string) {
  await page.getByLabel('API key').fill(apiKey)
  await page.keyboard.press('Enter')
}

export const panel = (page: Page, name: string) => page.getByRole('region', { name, exact: true })
export const button = (within: Page | Locator, name: string) =>
  within.getByRole('button', { name, exact: true })
export const rowsOf = (within: Locator) => within.locator('tbody tr')

/** Waits until the element's visible text, with each run of white space as one space, has all of these. */
export function shows(locator: Locator, ...parts: (string | RegExp)[]) {
  return eventually(async () => {
    const text = (await locator.allInnerTexts()).join(' ').replace(/\s+/g, ' ')
    for (const part of parts) expect(text).toMatch(part)
  })
}

export function counts(locator: Locator, count: number) {
  return eventually(async () => expect(await locator.count()).toBe(count))
}
