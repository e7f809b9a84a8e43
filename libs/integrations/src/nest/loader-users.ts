import type { ModulesContainer } from '@nestjs/core'
import { listOf } from './metadata.js'
import { SessionLoader } from './session-loader.service.js'

type Module = ModulesContainer extends Map<string, infer M> ? M : never
export type Provider = Module['providers'] extends Map<unknown, infer P> ? P : never

/** An entry of `inject` that wraps its token: an optional dependency, or a `forwardRef`. */
interface Reference {
  token?: unknown
  forwardRef?: () => unknown
}

/**
 * Tells which classes and providers can load a session, because they depend on `SessionLoader`, however
 * indirectly. It reads what they declare, so it works before any of them has been made.
 */
export class LoaderUsers {
  private readonly providers = new Map<unknown, Provider[]>()

  constructor(modules: ModulesContainer) {
    for (const module of modules.values()) {
      for (const [token, provider] of module.providers) {
        if (!this.providers.get(token)?.push(provider)) this.providers.set(token, [provider])
      }
    }
  }

  /** Whether any candidate can load a session. Takes tokens, classes, and instances of guards or interceptors. */
  includeAny(candidates: unknown[]): boolean {
    const reached = new Set(candidates.flatMap((each) => classesIn(each)))
    // A set's iterator also visits what is added meanwhile.
    for (const token of reached) {
      if (token === SessionLoader) return true
      const needs = this.providers.get(token)?.flatMap(needsOfProvider) ?? needsOfClass(token)
      for (const need of needs as (Reference | undefined)[]) {
        reached.add(typeof need === 'object' ? (need?.forwardRef?.() ?? need?.token) : need)
      }
    }
    return false
  }
}

function needsOfProvider({ inject, metatype }: Provider): unknown[] {
  return inject ?? needsOfClass(metatype)
}

function needsOfClass(type: unknown): unknown[] {
  if (typeof type !== 'function') return []
  return [
    ...listOf('design:paramtypes', type),
    ...listOf<{ param: unknown }>('self:paramtypes', type).map(({ param }) => param),
    ...listOf<{ type: unknown }>('self:properties_metadata', type).map((property) => property.type),
  ]
}

/** An instance made with `new` may declare no dependencies, so the classes of its property values count too. */
function classesIn(candidate: unknown): unknown[] {
  if (typeof candidate !== 'object' || candidate === null) return [candidate]
  return [candidate, ...(Object.values(candidate) as unknown[])].map((each) => each?.constructor)
}
