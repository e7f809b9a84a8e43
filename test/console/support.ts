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

/** `{ a0: 0, a1: 1, … }`, which is that many events in one call. */
export const manyAttributes = (count: number, prefix = 'a') =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [prefix + index, index]))
