/* eslint-disable @typescript-eslint/no-misused-promises -- as with connect-redis, each method can also be awaited */
import type { FastifySessionObject, SessionStore } from '@fastify/session'
import type { Session } from 'fastify'
import type { Attributes } from '#contract'
import { answer, type Callback } from '../stores/callbacks.js'
import { withCommonMethods } from '../stores/common-methods.js'
import { isSessionObject, type Loaded } from '../stores/context.js'
import type { FrameworkSession } from '../stores/framework-session.js'
import type { RunningRequest } from '../stores/running-request.js'
import type { Regeneration, StoreCore } from '../stores/store-core.js'
import { attachment } from '../tracking/attachment.js'
import { generationOf, giveOwnId, gone, sealGeneration, storeIdOf, unsealGeneration } from './generations.js'

/**
 * The plugin's store. @fastify/session gives a store neither the request nor the session object that it builds from the
 * loaded data. But it builds that object synchronously, so `reading` can pass the load's result to `watch`.
 */
export class FastifyStore extends withCommonMethods<Session, object>(Object) implements SessionStore {
  private reading?: Loaded
  /** Marks the sessions that have had a handle, since losing it is what shows that one has ended. */
  private readonly wasLive = attachment<true>()

  /** Set while `regenerate` calls the store, which could not otherwise tell it from a logout or an ordinary save. */
  private regeneration?: Regeneration
  private readonly regenerate: PropertyDescriptor

  constructor(private readonly core: StoreCore<Session>) {
    super(core, (session) => core.find(session))
    const during = this.during.bind(this)
    function value(this: FastifySessionObject, ...args: unknown[]): unknown {
      const { regenerate } = Object.getPrototypeOf(this) as { regenerate: (...args: unknown[]) => unknown }
      return during(core.regenerationOf(this), () => regenerate.apply(this, args))
    }
    this.regenerate = { value, writable: true, configurable: true }
  }

  /** Intercepts assignments to `request.session`, and tracks each session object that is assigned. */
  watch(request: { session?: FastifySessionObject }, running: RunningRequest): void {
    let { session } = request
    Object.defineProperty(request, 'session', {
      configurable: true,
      enumerable: true,
      get: () => session,
      set: (value: FastifySessionObject | undefined) => {
        const before = this.core.find(session)
        session = value
        if (typeof value?.sessionId !== 'string') return
        if (isSessionObject(value)) Object.defineProperty(value, 'regenerate', this.regenerate)
        const id = storeIdOf(value)
        const reading = id === this.reading?.id ? this.reading : undefined
        // After a load that found nothing, the object is a new session, unless this is a reload of a stored session.
        const isReload = before?.id === id && before.isStored
        if (reading && (reading.session || reading.old || isReload)) this.core.link(value, reading, running)
        else this.core.linkNew(id, value, running)
        this.noteIfLive(this.core.find(value))
        this.reading = undefined
      },
    })
  }

  get(id: string, callback?: Callback<Session | null>): Promise<Session | null> {
    const deliver = (error: unknown, [loaded, data]: readonly [Loaded, Session | null]): void => {
      this.reading = loaded
      try {
        callback?.(error, data)
      } finally {
        this.reading = undefined
      }
    }
    const reading = this.core.load(id).then((loaded) => [loaded, this.dataOf(loaded)] as const)
    // A reload that finds nothing, or fails, leaves an empty object, which must not overwrite the stored session.
    const nothing = [{ id, session: null }, null] as const
    void answer(reading, (error, result) => deliver(error, result ?? nothing))
    return answer(reading.then(([, data]) => data))
  }

  set(id: string, session: Session, callback?: Callback): Promise<void> {
    return answer(this.save(id, session, this.regeneration), callback)
  }

  /**
   * How @fastify/session saves a stored session from 11.2. It fails with the code `ENOENT` if the session has ended.
   * A regenerated session ends too, so a request's save needs no comparison, and overlapping ones merge as with `set`.
   */
  compareAndSet(id: string, generation: string, session: Session, callback?: Callback): Promise<void> {
    return answer(this.saveIfCurrent(id, generation, session, this.regeneration), callback)
  }

  touch(id: string, session: Session, callback?: Callback): Promise<void> {
    return answer(this.core.touch(id, session) ?? Promise.resolve(), callback)
  }

  destroy(id: string, callback?: Callback): Promise<void> {
    const { regeneration } = this
    // Before 11.2, `regenerate` saves the new session from this callback.
    return answer(
      this.core.destroy(id, regeneration?.reason),
      callback && ((error) => this.during(regeneration, () => callback(error))),
    )
  }

  private during<T>(regeneration: Regeneration | undefined, work: () => T): T {
    this.regeneration = regeneration
    try {
      return work()
    } finally {
      this.regeneration = undefined
    }
  }

  private async saveIfCurrent(
    id: string,
    generation: string,
    session: Session,
    regeneration?: Regeneration,
  ): Promise<void> {
    const stored = this.core.find(session)
    if (stored?.id === id && generationOf(id, session) === generation) {
      await this.save(id, session)
      if (this.wasLive.get(stored) && stored.handle === undefined) throw gone()
    } else {
      const current = this.dataOf(await this.core.load(id))
      if (!current || generationOf(id, current) !== generation) throw gone()
      await this.save(id, session, regeneration)
    }
  }

  private async save(id: string, session: Session, regeneration?: Regeneration): Promise<void> {
    if (!isSessionObject(session)) return this.core.set(id, sealGeneration(id, session))
    // `regenerate` saves an object that the request does not have yet, with a new generation under the old id.
    if (!this.core.find(session) && storeIdOf(session) === id && generationOf(id, session) !== id) {
      const oldId = id
      id = giveOwnId(session)
      await this.core.destroy(oldId, regeneration?.reason)
    }
    regeneration?.link(session)
    await this.core.set(id, session, regeneration?.request)
    this.noteIfLive(this.core.find(session))
  }

  private noteIfLive(stored: FrameworkSession | undefined): void {
    if (stored?.handle !== undefined) this.wasLive.set(stored, true)
  }

  private dataOf(loaded: Loaded): Session | null {
    const data = this.core.dataOf(loaded)
    if (!data) return null
    if (Object.hasOwn(data, '__proto__')) Reflect.deleteProperty(data, '__proto__')
    unsealGeneration(loaded.id, data)
    if (loaded.session && !loaded.session.notes.cookie) data.cookie = undefined
    else if (loaded.session) {
      const cookie = data.cookie as Attributes
      // Sojourn says the session is live, but Fastify would end it if this machine's clock were past `expires`.
      const soon = Date.now() + 1000
      if (cookie.originalMaxAge && Date.parse(cookie.expires as string) < soon)
        cookie.expires = new Date(soon)
    }
    return data as unknown as Session
  }
}
