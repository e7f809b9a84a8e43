import { BaseSessions } from '#client/core'
import { OPERATORS, SojournError, type Method } from '#contract'

const ROUTES: Record<Method, string> = {
  create: 'POST /v1/sessions',
  get: 'GET /v1/session',
  access: 'POST /v1/session/access',
  update: 'PATCH /v1/session',
  renewId: 'POST /v1/session/renew-id',
  passivate: 'POST /v1/session/passivate',
  invalidate: 'DELETE /v1/session',
  find: 'GET /v1/sessions',
  count: 'GET /v1/sessions/count',
  revoke: 'DELETE /v1/sessions',
  amend: 'PATCH /v1/sessions',
  inspect: 'GET /v1/sessions/{handle}',
  warm: 'POST /v1/sessions/warm',
  stats: 'GET /v1/stats',
  cluster: 'GET /v1/cluster',
  groups: 'GET /v1/groups',
  resetGroup: 'POST /v1/groups/{name}/reset',
  deleteGroup: 'DELETE /v1/groups/{name}',
  history: 'GET /v1/history',
  erase: 'POST /v1/erasures',
  events: 'GET /v1/events',
}

/** `Sessions` over the HTTP API, as a client in another language would speak it. */
export class HttpSessions extends BaseSessions {
  constructor(
    private readonly url: string,
    private readonly apiKey: string,
  ) {
    super()
  }

  protected async call<T>(method: Method, request): Promise<T> {
    const { commandId, ifVersion, ...fields } = request
    const headers = new Headers({ authorization: `Bearer ${this.apiKey}` })
    if (commandId !== undefined) headers.set('idempotency-key', commandId)
    if (ifVersion !== undefined) headers.set('if-match', `"${ifVersion}"`)
    if (method !== 'create' && 'id' in fields) headers.set('session-id', take(fields, 'id'))

    const [verb, path] = ROUTES[method].replace(/\{(\w+)\}/, (_, name) => take(fields, name)).split(' ')
    const url = new URL(path!, this.url)
    const hasBody = verb === 'POST' || verb === 'PATCH'
    if (hasBody) headers.set('content-type', 'application/json')
    else url.search = queryOf(fields)
    if (method === 'amend') {
      const filter = Object.keys(fields).filter((name) => !OPERATORS.includes(name as never))
      url.search = queryOf(Object.fromEntries(filter.map((name) => [name, take(fields, name)])))
    }

    const response = await fetch(url, {
      method: verb,
      headers,
      body: hasBody ? JSON.stringify(fields) : undefined,
    })
    if (method === 'events' && response.ok) return firstEvent(response) as T
    const body = response.status === 204 ? null : JSON.parse(await response.text())
    if (response.ok) return method === 'count' ? body.count : body
    if (body.code === 'SESSION_NOT_FOUND' && ['get', 'access', 'inspect'].includes(method)) return null as T
    throw new SojournError(body.code, body.detail, { progress: body.progress })
  }

  protected async disconnect() {}
}

function take(fields: object, name: string): string {
  const value = fields[name]
  delete fields[name]
  return value
}

function queryOf({ waitMs, ...fields }: Record<string, unknown>) {
  const query = new URLSearchParams()
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined || (waitMs !== undefined && name === 'timeoutMs')) continue
    if (name === 'value') query.append(name, JSON.stringify(value))
    else for (const item of [value].flat()) query.append(name, String(item))
  }
  return query.toString()
}

/** One poll, made of the server-sent stream: its first event, or its first position if it started from now. */
async function firstEvent(response: Response) {
  const resumed = new URL(response.url).searchParams.has('after')
  let text = ''
  for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
    const blocks = (text + chunk).split('\n\n')
    text = blocks.pop()!
    for (const block of blocks) {
      const [next, data] = [/^id: ?(.*)$/m, /^data: ?(.*)$/m].map((field) => field.exec(block)?.[1])
      if (next && (data || !resumed))
        return { events: data ? [{ ...JSON.parse(data), cursor: next }] : [], next }
    }
  }
  throw new SojournError('UNAVAILABLE', 'the stream ended')
}
