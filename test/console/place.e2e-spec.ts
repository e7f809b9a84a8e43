import type { Locator, Page } from 'playwright-core'
import { times } from '../service/wire.js'
import { button, counts, describeBrowser, panel, rowsOf, shows, visit } from '../support/chromium.js'
import { eventually, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application, manyAttributes, type Application } from './support.js'

describeBrowser('the reader’s place in the console', () => {
  let node: ServiceProcess
  let app: Application

  beforeAll(async () => {
    node = await startNode()
    app = application(node)
  })
  afterAll(stopAll)

  const open = (route: string) => visit(`${node.url}/#/${route}`)
  const handlesIn = (list: Locator) => list.locator('td.handle').allTextContents()
  const lists = (list: Locator, handles: string[]) =>
    eventually(async () => expect(await handlesIn(list)).toEqual(handles))
  const hasFocus = (target: Locator) =>
    eventually(() => target.evaluate((element) => element === document.activeElement))

  async function turn(list: Locator, name: string, to: number) {
    const before = await handlesIn(list)
    await button(list, name).click()
    await shows(list, `Page ${to}`)
    await eventually(async () => expect(await handlesIn(list)).not.toEqual(before))
    return handlesIn(list)
  }

  async function revoke(page: Page, opener: Locator, confirmation = 'Revoke session') {
    await opener.press('Enter')
    await button(page, confirmation).press('Enter')
  }

  it('is the same page of a filtered list after Back, a revocation and a reload', async () => {
    await times(80, () => app.create({ attributes: { plan: 'pro' } }))
    const page = await open('sessions?attribute=plan&value=pro')
    const list = panel(page, 'Live sessions')
    await counts(rowsOf(list), 25)
    const second = await turn(list, 'Next page', 2)
    const third = await turn(list, 'Next page', 3)

    const link = list.getByRole('link', { name: third[22] })
    await link.scrollIntoViewIfNeeded()
    const top = await page.evaluate(() => scrollY)
    expect(top).toBeGreaterThan(0)
    await link.click()
    await shows(page.locator('main'), 'Current state')
    await page.goBack()
    await lists(list, third)
    await hasFocus(link)
    expect(await page.evaluate(() => scrollY)).toBe(top)

    const revokeButton = (handle: string) => button(list, `Revoke ${handle.slice(0, 12)}`)
    await revoke(page, revokeButton(third[22]!))
    await shows(list, '79 matching', 'Page 3')
    await hasFocus(revokeButton(third[23]!))
    const left = await handlesIn(list)
    expect(left.slice(0, 24)).toEqual(third.toSpliced(22, 1))

    await page.reload()
    await lists(list, left)
    expect(await turn(list, 'Previous page', 2)).toEqual(second)

    await page.goto(`${node.url}/#/sessions?page=2&after=cut-sho`)
    await shows(list, 'This link names no page of this list')
    await list.getByRole('link', { name: 'Go to the first page' }).click()
    await shows(list, 'Page 1')
  })

  it('is the same period, order and page of the ended sessions, which start with the newest', async () => {
    const handles: string[] = []
    for (let count = 0; count < 30; count++) {
      const { id, handle } = await app.create({ principal: 'ada' })
      await app.logOut(id)
      handles.push(handle)
    }
    const page = await open('sessions?principal=ada')
    const ended = panel(page, 'Ended sessions')
    await eventually(async () => expect((await handlesIn(ended)).slice(0, 2)).toContain(handles.at(-1)))
    await ended.getByLabel('Period').selectOption('Last hour')
    await ended.getByLabel('Order').selectOption('Oldest first')
    await eventually(async () => expect((await handlesIn(ended)).slice(0, 2)).toContain(handles[0]))
    const last = await turn(ended, 'Last', 2)
    await hasFocus(button(ended, 'Last'))

    await ended.getByRole('link', { name: last[0] }).click()
    await shows(page.locator('main'), 'Final state')
    for (const comeBack of [() => page.goBack(), () => page.reload()]) {
      await comeBack()
      await lists(ended, last)
      expect(await ended.locator('option:checked').allTextContents()).toEqual(['Last hour', 'Oldest first'])
    }
  })

  it('is the same order and page of a history while moments are picked, and in a copied link', async () => {
    const { id, handle } = await app.create({ attributes: { step: 1 } })
    await app.update(id, { set: manyAttributes(150) })
    const page = await open(`sessions/${handle}`)
    const history = panel(page, 'History')
    await history.getByLabel('Order').selectOption('Newest first')
    await shows(history, /UTC [\d:.]+ Changed v2/)
    await button(history, 'Next page').click()
    await history.getByRole('link', { name: /Created/ }).click()
    await shows(panel(page, 'Past state'), 'Attributes 1 step 1')
    await page.getByRole('link', { name: 'Back to now' }).press('Enter')
    await shows(panel(page, 'Current state'), 'Attributes 151')
    await counts(panel(page, 'Current state').locator(':focus'), 1)

    await shows(panel(await visit(page.url()), 'History'), 'Page 2', /v2.*Created v1/)
  })

  it('keeps the focus nearby when an action removes its own button', async () => {
    const [{ handle }] = await times(2, () => app.create({ principal: 'bo' }))
    const page = await open(`sessions/${handle}`)
    await revoke(page, button(page, 'Revoke'))
    await shows(page.locator('h1'), 'Revoked')
    await counts(page.locator('.heading .actions :focus'), 1)

    await page.goto(`${node.url}/#/sessions?principal=bo`)
    await revoke(page, button(page, 'Revoke all sessions'), 'Revoke all')
    await counts(button(page, 'Revoke all sessions'), 0)
    await counts(page.locator('.heading .actions :focus'), 1)
  })
})
