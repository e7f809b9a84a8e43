import { Option, type Command } from 'commander'
import { SojournError } from '#contract'
import type { Problem } from '#session-api'
import { CommandError } from './failure.js'

export interface RemoteOptions {
  url: string
  apiKey?: string
  json?: boolean
}

export type Query = Record<string, string | number | boolean | undefined>

type Init = Omit<RequestInit, 'headers'> & { headers?: Record<string, string> }

/** Generous, because one call may scan every session. */
const CALL_TIMEOUT_MS = 60_000

const HINTS = new Map<string | undefined, string>([
  ['GROUP_NOT_FOUND', '; `sojourn groups` lists their names'],
  ['UNAUTHENTICATED', '; pass --api-key or set SOJOURN_API_KEY'],
  [
    'SESSION_NOT_FOUND',
    '; if it has ended, `sojourn history <handle>` tells when, and `show --at` what it held',
  ],
])

/** Adds a command that talks to a running node. */
export function remoteCommand(program: Command, usage: string, description: string): Command {
  return program
    .command(usage)
    .description(description)
    .addOption(new Option('--url <url>', 'the node').env('SOJOURN_URL').default('http://127.0.0.1:7400'))
    .addOption(new Option('--api-key <key>', 'its API key, if it has any').env('SOJOURN_API_KEY'))
    .option('--json', 'print JSON, for programs')
}

/** The node could not be reached, or reported that it is unavailable or timed out. */
export class NodeAway extends CommandError {}

/** A running node, over HTTP. */
export class Remote {
  private readonly base: URL
  private readonly headers: Record<string, string>

  constructor({ url, apiKey }: RemoteOptions) {
    const base = URL.parse(`${url.includes('://') ? '' : 'http://'}${url.replace(/\/*$/, '/')}`)
    if (!base || !/^https?:$/.test(base.protocol) || base.username || base.password) {
      throw new CommandError('--url must look like http://127.0.0.1:7400')
    }
    const key = apiKey?.trim()
    if (key && /\p{Cc}/u.test(key)) throw new CommandError('--api-key has a control character in it')
    this.base = base
    this.headers = key ? { authorization: `Bearer ${Buffer.from(key).toString('latin1')}` } : {}
  }

  async call<T>(
    method: 'GET' | 'POST' | 'DELETE',
    path: string,
    query: Query = {},
    { body, commandId }: { body?: object; commandId?: string } = {},
  ): Promise<T> {
    const signal = AbortSignal.timeout(CALL_TIMEOUT_MS + 5000)
    const headers: Record<string, string> = {}
    if (body) headers['content-type'] = 'application/json'
    if (commandId) headers['idempotency-key'] = commandId
    const init = { method, signal, headers, body: JSON.stringify(body) }
    return this.read(await this.open(path, { ...query, timeoutMs: CALL_TIMEOUT_MS }, init))
  }

  /** Returns the response if it is a success, and otherwise throws the error that it describes. */
  async open(path: string, query: Query, init: Init = {}): Promise<Response> {
    const response = await this.fetch(path, query, init)
    if (response.ok) return response
    const { code, detail, progress, issuers } = await this.read<Partial<Problem>>(response)
    if (code && code !== 'INTERNAL' && progress) throw new SojournError(code, String(detail), { progress })
    const hint = HINTS.get(code) ?? ''
    const advice = issuers ? String(detail).replace(/"issuer"$/, '--issuer') : String(detail)
    const message = code ? `${advice} (${code})${hint}` : `${this.base.origin} answered ${response.status}`
    throw response.status === 503 || response.status === 504
      ? new NodeAway(message)
      : new CommandError(message)
  }

  async fetch(path: string, query: Query, init: Init): Promise<Response> {
    const url = new URL(path, this.base)
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value))
    }
    const headers = { ...this.headers, ...init.headers }
    try {
      return await fetch(url, { ...init, headers, redirect: 'error' })
    } catch (error) {
      const { code, message } = ((error as Error).cause ?? error) as NodeJS.ErrnoException
      const cause = code === 'ECONNREFUSED' ? 'nothing listens there; is `sojourn serve` running?' : message
      throw new NodeAway(`cannot reach ${this.base.origin}: ${cause.trim()}`)
    }
  }

  async read<T>(response: Response): Promise<T> {
    try {
      return (await response.json()) as T
    } catch {
      const Failure = response.status >= 502 ? NodeAway : CommandError
      throw new Failure(`${this.base.origin} answered ${response.status}, but not as a Sojourn node does`)
    }
  }
}

/** Validates the handle, since an empty one or `..` would turn one session's URL into the URL of all sessions. */
export function sessionPath(handle: string): string {
  if (/^[0-9a-f]{32}$/.test(handle)) return `v1/sessions/${handle}`
  throw new CommandError('a handle is 32 hexadecimal digits, as `sojourn list` shows them')
}
