import { type Attributes, isObject } from '#contract'
import type { SessionData } from '../context.js'
import { RedisAccess } from './redis-access.js'

/* eslint-disable @typescript-eslint/no-explicit-any -- each framework has its own types for data and errors */
/** A store of express-session or @fastify/session, such as connect-redis. */
export interface SessionStore {
  get(id: string, callback: (error: any, data?: any) => void): unknown
  set(id: string, data: any, callback: (error?: any) => void): unknown
  destroy(id: string, callback: (error?: any) => void): unknown
}
/* eslint-enable @typescript-eslint/no-explicit-any */

/** The key that distinguishes a move's marker in the old store from a session. */
export const MARKER = 'sojournMove'

/** The store that sessions are being moved out of, with promises for its callbacks. */
export class OldStore {
  /** Present if the store is connect-redis. */
  readonly redis?: RedisAccess

  constructor(
    private readonly store: SessionStore,
    client?: object,
  ) {
    this.redis = RedisAccess.of(store, client)
  }

  /** Returns a copy, since an in-memory store may return its own objects. */
  async get(id: string): Promise<Attributes | null> {
    try {
      const data = await this.call<object | null | undefined>('get', id)
      return data ? (JSON.parse(JSON.stringify(data)) as Attributes) : null
    } catch (error) {
      // A file-based store reports a missing session with this error.
      if ((error as { code?: unknown }).code === 'ENOENT') return null
      throw error
    }
  }

  set(id: string, data: object): Promise<void> {
    return this.call('set', id, data)
  }

  async touch(id: string, data: object): Promise<void> {
    if (this.has('touch')) await this.call('touch', id, data)
  }

  destroy(id: string): Promise<void> {
    return this.call('destroy', id)
  }

  async all(): Promise<Attributes[]> {
    return Object.values((await this.call<object | null>('all')) ?? {}).filter(isSession)
  }

  length(): Promise<number> {
    return this.call('length')
  }

  clear(): Promise<void> {
    return this.call('clear')
  }

  /** The time until the store drops a session, if it can tell. */
  async leftMs(id: string): Promise<number | undefined> {
    return this.redis?.leftMs(id)
  }

  /** Every id at once, by the store's own methods. */
  async ids(): Promise<string[]> {
    if (this.has('ids')) return this.call('ids')
    const all = (await this.call<object | null>('all')) ?? {}
    return Array.isArray(all) ? all.map(idIn) : Object.keys(all)
  }

  private has(method: string): boolean {
    return typeof Reflect.get(this.store, method) === 'function'
  }

  private call<T>(method: string, ...args: unknown[]): Promise<T> {
    return new Promise((resolve, reject) => {
      if (!this.has(method))
        throw new TypeError(`the store in migrateFrom has no ${method}(), which this needs`)
      const callback = (error: Error | null | undefined, result: T): void =>
        error ? reject(error) : resolve(result)
      const returned: unknown = Reflect.apply(Reflect.get(this.store, method) as () => unknown, this.store, [
        ...args,
        callback,
      ])
      Promise.resolve(returned).catch(reject)
    })
  }
}

export function isSession(data: unknown): data is Attributes {
  return isObject(data) && !(MARKER in data)
}

/** Whether `get` failed for one entry, as it does for a damaged value or a Redis set among the sessions' keys. */
export function isUnreadable(error: unknown): boolean {
  const { name, message } = error as Partial<Error>
  return name === 'SyntaxError' || message?.startsWith('WRONGTYPE') === true
}

/** A deep copy of a session object. It shares the framework's cookie object, whose `maxAge` some stores read. */
export function snapshotOf(data: SessionData): SessionData {
  return Object.assign(JSON.parse(JSON.stringify(data)) as object, { cookie: data.cookie })
}

function idIn(entry: Attributes): string {
  const id = entry.id ?? entry.sid ?? entry._id
  if (typeof id === 'string') return id
  throw new TypeError(
    'the store in migrateFrom lists its sessions without ids, so they can only move as they are used',
  )
}
