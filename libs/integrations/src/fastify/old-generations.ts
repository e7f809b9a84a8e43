import type { MigrateFrom } from '../stores/migration/migration.js'
import type { SessionStore } from '../stores/migration/old-store.js'
import { generationOf, gone, isGone, METADATA, sealGeneration } from './generations.js'

/**
 * Wraps the store that sessions are leaving, in which instances without Sojourn regenerate a session under its old id.
 * A move must keep the generation, or the cookie from before a login would open the session.
 */
export function keepingGenerations(from: MigrateFrom | undefined): MigrateFrom | undefined {
  // The store's core refuses what is no store.
  if (typeof from?.store?.get !== 'function' || typeof from.store.set !== 'function') return from
  const { store } = from
  const methods: Pick<SessionStore, 'get' | 'set'> = {
    get: (id, callback) =>
      store.get(id, (error, data?: object | null) => callback(error, data && sealGeneration(id, data))),
    set(id, data: object, callback) {
      if (!(METADATA in data)) return store.set(id, data, callback)
      return store.get(id, (error, stored?: object | null) => {
        if (stored && generationOf(id, stored) !== generationOf(id, data)) callback(gone())
        else if (error && !isGone(error)) callback(error)
        else Promise.resolve(store.set(id, data, callback)).catch(callback)
      })
    },
  }
  const wrapped = new Proxy(store, {
    get(_store, name): unknown {
      if (name === 'get' || name === 'set') return methods[name]
      const member: unknown = Reflect.get(store, name)
      return typeof member === 'function' && name !== 'constructor' ? member.bind(store) : member
    },
  })
  return { ...from, store: wrapped }
}
