import type { FastifySessionObject, SessionStore } from '@fastify/session'
import type { FastifyRequest, Session } from 'fastify'
import type { Session as SojournSession } from '#contract'
import { cookieOf } from '../tracking/cookie-note.js'
import { answer, type Callback, type StoreCore } from '../tracking/store-core.js'
import type { Loaded } from '../tracking/stored-session.js'

/** @fastify/session assigns a loaded session's keys unguarded, over its own methods and prototype. */
const RESERVED = new Set([
  ...['__proto__', 'constructor', 'sessionId', 'encryptedSessionId', 'options', 'touch', 'regenerate'],
  ...['get', 'set', 'destroy', 'reload', 'save', 'isModified', 'isSaved'],
])

/**
 * The store behind the plugin. @fastify/session tells a store of neither the request nor the object that it
 * builds from a reading, but it does both steps synchronously, so a field carries each across.
 */
export class FastifyStore implements SessionStore {
  private extend = true
  private reading?: Loaded

  constructor(private readonly core: StoreCore<Session>) {}

  /** Runs `next`, the hook that loads the session, and links whatever becomes `request.session` from then on. */
  watch(request: FastifyRequest, next: () => void): void {
    let session = request.session
    Object.defineProperty(request, 'session', {
      configurable: true,
      enumerable: true,
      get: () => session,
      set: (value: FastifySessionObject) => {
        session = value
        if (!this.reading || value?.sessionId !== this.reading.id) return
        this.core.link(value, this.reading)
        this.reading = undefined
      },
    })
    this.extend = request.routeOptions.config.extendSession !== false
    try {
      next()
    } finally {
      this.extend = true
    }
  }

  get(id: string, callback: Callback<Session | null>): void {
    const { extend } = this
    const deliver = (error: unknown, loaded: Loaded): void => {
      this.reading = loaded
      try {
        callback(error, loaded.session && dataOf(loaded.session))
      } finally {
        this.reading = undefined
      }
    }
    // A reload that finds nothing, or fails, leaves an empty object, which must not replace the session.
    this.core
      .load(id, extend, (loaded) => loaded)
      .then(
        (loaded) => deliver(null, loaded),
        (error) => deliver(error, { id, session: null, extend, at: 0 }),
      )
  }

  set(id: string, session: Session, callback?: Callback): void {
    void answer(this.core.track(id, session).save(), callback)
  }

  destroy(id: string, callback?: Callback): void {
    void answer(this.core.sessions.invalidate(id), callback)
  }
}

function dataOf(session: SojournSession): Session {
  const { attributes } = session
  for (const name of Object.keys(attributes)) if (RESERVED.has(name)) delete attributes[name]
  const cookie = cookieOf(session)
  // Sojourn has just found it live. Fastify would end it if this machine's clock were past its deadline.
  if (Date.parse(cookie.expires as string) < Date.now() + 1000 && cookie.originalMaxAge !== null) {
    cookie.expires = new Date(Date.now() + 1000)
  }
  attributes.cookie = session.notes.cookie ? cookie : undefined
  return attributes as unknown as Session
}
