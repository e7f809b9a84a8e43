import { type ChildProcess, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import type { Page } from 'playwright-core'
import { button, counts, describeBrowser, shows, visit } from '../support/chromium.js'
import { eventually } from '../support/processes.js'

describeBrowser('the company example', () => {
  let example: ChildProcess
  /** The front end, the API and the server behind nginx. */
  let urls: string[]

  beforeAll(async () => {
    execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'examples/company'], {
      stdio: 'inherit',
    })
    example = spawn(process.execPath, ['examples/company/dist/main.js'])
    let output = ''
    for (const stream of [example.stdout!, example.stderr!]) stream.on('data', (text) => (output += text))
    await eventually(() => output.includes('The wiki') || example.exitCode !== null, 60_000)
    expect(output).toContain('The wiki')
    urls = output.slice(output.indexOf('Open ')).match(/http:\S+/g)!
  }, 180_000)

  afterAll(async () => {
    if (example.kill()) expect(await once(example, 'exit')).toEqual([0, null])
  })

  async function logIn(userAgent: string) {
    const page = await visit(urls[0]!, { userAgent })
    await page.getByLabel('User').fill('Zoë <b>')
    await page.getByLabel('Password').fill('open sesame')
    await button(page, 'Log in').click()
    await shows(page.getByRole('heading'), 'Hello, Zoë <b>')
    return page
  }

  /** Opens each of the three in another tab, and gives its status and whether it names the user. */
  async function answersTo(page: Page) {
    const [tab] = await Promise.all([page.waitForEvent('popup'), page.evaluate('void open()')])
    const answers: string[] = []
    for (const url of urls) {
      const response = (await tab.goto(url))!
      answers.push(`${response.status()} ${(await tab.innerText('body')).includes('Zoë <b>')}`)
    }
    return answers
  }

  it('says that a user name is too long', async () => {
    const { origin } = new URL(urls[0]!)
    const body = new URLSearchParams({ user: 'a'.repeat(257), password: 'open sesame' })
    const response = await fetch(`${origin}/login`, { method: 'POST', headers: { origin }, body })
    expect([response.status, await response.text()]).toEqual([400, 'A user name has at most 256 characters'])
  })

  it('logs in on two devices, logs one out from the other, and refuses it in all three', async () => {
    const [admitted, refused] = [Array(3).fill('200 true'), Array(3).fill('401 false')]
    const [phone, laptop] = [await logIn('A phone'), await logIn('A laptop')]
    expect([await answersTo(phone), await answersTo(laptop)]).toEqual([admitted, admitted])

    const devices = laptop.getByRole('listitem')
    await shows(devices, 'A laptop at 127.0.0.1 (this one)', 'A phone at 127.0.0.1')
    await button(devices.filter({ hasText: 'A phone' }), 'Log out').click()
    await counts(devices, 1)

    expect(await phone.context().cookies()).toMatchObject([{ name: 'sid' }])
    expect([await answersTo(phone), await answersTo(laptop)]).toEqual([refused, admitted])
  })
})
