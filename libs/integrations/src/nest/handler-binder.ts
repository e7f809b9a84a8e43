import { Inject, Injectable, type Type } from '@nestjs/common'
import {
  APP_GUARD,
  APP_INTERCEPTOR,
  ApplicationConfig,
  MetadataScanner,
  ModulesContainer,
} from '@nestjs/core'
import { LoaderUsers, type Provider } from './loader-users.js'
import {
  append,
  FILTERS,
  GUARDS,
  INTERCEPTORS,
  kindOf,
  listOf,
  type HandlerMethod,
  patternsOf,
  prepend,
  TAKES_SESSION,
} from './metadata.js'
import { refusalFilter } from './refusal.filter.js'
import { OPENER, type SessionOpener } from './session-opener.js'
import { sessionInterceptor } from './session.interceptor.js'
import { holdHeadersFor } from './stream-headers.js'

/**
 * Adds `sessionInterceptor` to the handlers that can use a session, and to no others. A global interceptor would change
 * how Nest runs every event stream, and would not reach a hybrid application's microservices.
 */
@Injectable()
export class HandlerBinder {
  private readonly users: LoaderUsers
  private readonly owners: Provider[]

  /** Binds at once, since a hybrid application sets its microservices up before any lifecycle hook. */
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ApplicationConfig) config: ApplicationConfig,
    @Inject(OPENER) private readonly opener: SessionOpener,
  ) {
    const all = [...modules.values()]
    opener.positions.watchServers(modules)
    this.users = new LoaderUsers(modules)
    this.owners = all
      .flatMap(({ controllers, providers }) => [...controllers.values(), ...providers.values()])
      .filter(({ metatype, inject }) => !inject && metatype?.prototype)
    this.bindAll(all.flatMap(({ providers }) => [...providers.keys()].filter(isGlobalEnhancer)))

    // Patches these methods, because Nest has no hook between a call of them and the set-up of the handlers.
    for (const name of ['useGlobalGuards', 'useGlobalInterceptors'] as const) {
      const use = config[name].bind(config) as (...enhancers: unknown[]) => void
      config[name] = (...enhancers: unknown[]) => {
        use(...enhancers)
        this.bindAll(enhancers)
      }
    }
  }

  private bindAll(globalEnhancers: unknown[]): void {
    const globalUse = this.users.includeAny(globalEnhancers)
    for (const type of new Set(this.owners.map(({ metatype }) => metatype)))
      this.bind(type as Type<object>, globalUse)
  }

  private bind(type: Type<object>, globalUse: boolean): void {
    const prototype = type.prototype as Record<string, HandlerMethod>
    const handlers = new MetadataScanner()
      .getAllMethodNames(prototype)
      .map((name) => ({ name, method: prototype[name]!, kind: kindOf(prototype[name]!) }))
      .filter(({ kind }) => kind !== undefined)
    if (handlers.length === 0) return
    if (handlers.some(({ kind }) => kind === 'grpcCall')) prepend(FILTERS, type, refusalFilter)
    for (const { method, kind } of handlers) {
      // Ahead of the application's filters, which might retry an erased sender's event, or keep a copy of it.
      if (kind === 'event') append(FILTERS, method, refusalFilter)
      for (const pattern of patternsOf(method)) this.opener.addPattern(pattern, kind === 'event')
    }

    const classUses = globalUse || this.enhancersUse(type)
    // First on the class, the interceptor wraps the class's other interceptors, so their changes join the same commit.
    if (classUses && handlers.every(({ kind }) => kind !== 'sse' && kind !== 'grpcCall'))
      prepend(INTERCEPTORS, type, sessionInterceptor)
    const isOnClass = listOf(INTERCEPTORS, type).includes(sessionInterceptor)
    const selfUses = this.users.includeAny([type])
    for (const { name, method, kind } of handlers) {
      const takesSession = Reflect.hasMetadata(TAKES_SESSION, prototype, name)
      const interceptors = [type, method].flatMap((target) => listOf(INTERCEPTORS, target))
      if (kind === 'sse' && (takesSession || selfUses || this.users.includeAny(interceptors)))
        holdHeadersFor(prototype, name)
      if (isOnClass || kind === 'sse' || kind === 'grpcCall') continue
      // A route needs no interceptor for what its services load, because its response waits for the commit.
      if (takesSession || classUses || this.enhancersUse(method) || (selfUses && kind !== 'route'))
        prepend(INTERCEPTORS, method, sessionInterceptor)
    }
  }

  private enhancersUse(target: object): boolean {
    return this.users.includeAny([...listOf(GUARDS, target), ...listOf(INTERCEPTORS, target)])
  }
}

/** Nest registers a global guard or interceptor under a token that starts with `APP_GUARD` or `APP_INTERCEPTOR`. */
function isGlobalEnhancer(token: unknown): boolean {
  return typeof token === 'string' && (token.startsWith(APP_GUARD) || token.startsWith(APP_INTERCEPTOR))
}
