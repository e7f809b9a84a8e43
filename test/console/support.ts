import type { Page } from 'playwright-core'
import { http } from '../support/processes.js'

/** What an application does to the sessions that the console then shows. */
export function application(node: { url: string }, apiKey?: string) {
  async function call(route: string, id?: string, body?: object) {
    const answer = await http(node, route, { apiKey, id, body })
    if (answer.status >= 400) throw new Error(`${route}: ${answer.text}`)
    return answer.body
  }
  return {
    create: (fields: object = {}) => call('POST /v1/sessions', undefined, fields),
    update: (id: string, changes: object) => call('PATCH /v1/session', id, changes),
    amend: (principal: string, changes: object) =>
      call(`PATCH /v1/sessions?principal=${principal}`, undefined, changes),
    renewId: (id: string) => call('POST /v1/session/renew-id', id),
    logOut: (id: string) => call('DELETE /v1/session', id),
    history: async (handle: string) => (await call(`GET /v1/sessions/${handle}/history?limit=1000`)).events,
    isLive: async (id: string) => (await http(node, 'GET /v1/session', { apiKey, id })).status === 200,
  }
}

export type Application = ReturnType<typeof application>

/** Fails if a control or a cell reaches past its panel or the window, or if a cell hides some of its text. */
export async function fits(page: Page) {
  const cut = await page.evaluate(() =>
    [...document.querySelectorAll('a, button, input, select, td, dd, h1, .panel, dialog, canvas')]
      .filter((element) => {
        const { left, right, width } = element.getBoundingClientRect()
        const frame = element.parentElement!.closest('dialog, .panel, html')!.getBoundingClientRect()
        const hidesText = element.matches('td') && element.scrollWidth > element.clientWidth + 1
        return width > 0 && (left < frame.left || right > frame.right || hidesText)
      })
      .map((element) => element.outerHTML.slice(0, 80)),
  )
  expect(cut).toEqual([])
  expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth)).toBeLessThanOrEqual(0)
}

/** `{ a0: 0, a1: 1, … }`, which is that many events in one call. */
export const manyAttributes = (count: number, prefix = 'a') =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [prefix + index, index]))
