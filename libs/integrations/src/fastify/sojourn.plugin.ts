import fastifyCookie from '@fastify/cookie'
import fastifySession, { type FastifySessionObject, type FastifySessionOptions } from '@fastify/session'
import type { FastifyInstance, FastifyPluginAsync, FastifyRequest, Session } from 'fastify'
import { checkOptions } from '#client/core'
import { RunningRequest } from '../stores/running-request.js'
import type { StoreOptions } from '../stores/store-options.js'
import { StoreCore } from '../stores/store-core.js'
import { attachment } from '../tracking/attachment.js'
import { FastifyStore } from './fastify-store.js'
import { FASTIFY } from './framework.js'
import { isGone } from './generations.js'
import { keepingGenerations } from './old-generations.js'
import { PLUGIN_OPTIONS } from './plugin-options.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** False for a route, such as a poll, that must not keep an idle session alive. */
    extendSession?: boolean
  }

  interface FastifyInstance {
    /** The plugin's store, which is also `request.sessionStore`. */
    readonly sojournStore: Omit<FastifyStore, 'watch'>
  }

  interface FastifyRequest {
    /** The session's handle, such as for `revoke({ except })`. Undefined until the session is first saved. */
    readonly sessionHandle: string | undefined
  }
}

export interface SojournOptions extends StoreOptions<Session>, Omit<FastifySessionOptions, 'store'> {}

type FastifySession = typeof fastifySession

async function install(app: FastifyInstance, options: SojournOptions, base: FastifySession): Promise<void> {
  const { sessions, principal, maxInactiveSeconds, maxLifetimeSeconds, migrateFrom, ...sessionOptions } =
    checkOptions('sojourn plugin', PLUGIN_OPTIONS, options) as SojournOptions
  const core = new StoreCore(
    {
      sessions,
      principal,
      maxInactiveSeconds,
      maxLifetimeSeconds,
      migrateFrom: keepingGenerations(migrateFrom),
    },
    FASTIFY,
  )
  const store = new FastifyStore(core)
  const requests = attachment<RunningRequest>()
  if (!app.hasDecorator('parseCookie')) await app.register(fastifyCookie)

  app.decorate('sojournStore', store)
  app.decorateRequest('sessionHandle', {
    getter() {
      return core.find(this.session)?.handle
    },
  })

  function watch(request: object, running: RunningRequest): void {
    requests.set(request, running)
    store.watch(request, running)
  }

  // Both hooks must run just before those of @fastify/session.
  app.addHook('onRequest', (request, reply, done) => {
    const running = new RunningRequest(request, reply.raw)
    running.extend = request.routeOptions.config.extendSession !== false
    running.keepAlive = isRolling(sessionOptions.rolling, request)
    watch(request, running)
    done()
  })
  app.addHook('onSend', (request, reply, _payload, done) => {
    const stored = core.find(request.session)
    if (!stored) return done()
    if (stored.request) stored.request.isAnswering = true
    if (stored.failed && reply.statusCode >= 400) {
      // This response reports a failed save. A plain copy of the session keeps it from waiting for a second attempt.
      request.session = { ...request.session }
      return done()
    }
    if (isRunningOut(request.session) && stored.hasGivenExpiry) request.session.touch()
    // @fastify/session does not count the cookie as a modification.
    const rolls = stored.request?.keepAlive
    if (!rolls && stored.isStored && stored.cookieChanged && !request.session.isModified())
      return request.session.save((error) => (error && !isGone(error) ? done(error as Error) : done()))
    done()
  })

  await app.register(base, { ...sessionOptions, store })

  // `decryptSession` can load a session into any object, such as one for a socket, so track those objects too.
  const decryptSession = app.decryptSession.bind(app) as (...args: unknown[]) => void
  app.decryptSession = (id: string, request: object, ...rest: unknown[]) => {
    if (!requests.get(request)) watch(request, new RunningRequest(request))
    decryptSession(id, request, ...rest)
  }
}

/** From @fastify/session 11.2, the option can name paths that do not roll. */
function isRolling(rolling: boolean | { excluded?: string[] } | undefined, { url }: FastifyRequest): boolean {
  if (typeof rolling !== 'object') return rolling !== false
  return !rolling?.excluded?.some((path) => url === path || url.startsWith(`${path}?`))
}

/** Whether the cookie is about to expire. Fastify sets `expires` as a request begins, and a request can be long. */
function isRunningOut({ cookie: { originalMaxAge, expires } }: FastifySessionObject): boolean {
  if (!originalMaxAge || !(expires instanceof Date)) return false
  return expires.getTime() - Date.now() < Math.min(1000, originalMaxAge / 2)
}

/** The plugin, on a given copy of @fastify/session. */
export function pluginOn(base: FastifySession): FastifyPluginAsync<SojournOptions> {
  return Object.assign((app: FastifyInstance, options: SojournOptions) => install(app, options, base), {
    [Symbol.for('skip-override')]: true,
    [Symbol.for('fastify.display-name')]: 'sojourn',
    [Symbol.for('plugin-meta')]: { name: 'sojourn', fastify: '5.x' },
  })
}

/** @fastify/session with its sessions in Sojourn. It registers @fastify/cookie too, if that is missing. */
export const sojourn: FastifyPluginAsync<SojournOptions> = pluginOn(fastifySession)
