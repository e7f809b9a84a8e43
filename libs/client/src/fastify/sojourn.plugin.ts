import fastifyCookie from '@fastify/cookie'
import fastifySession, { type FastifySessionOptions } from '@fastify/session'
import type { FastifyInstance, FastifyPluginAsync, Session } from 'fastify'
import { StoreCore, type StoreOptions } from '../tracking/store-core.js'
import { FastifyStore } from './fastify-store.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** False for a route, such as a poll, that must not keep an idle session alive. */
    extendSession?: boolean
  }

  interface FastifyRequest {
    /** The session's public name, as `revoke({ except })` takes it. Undefined until it is first saved. */
    readonly sessionHandle: string | undefined
  }
}

export interface SojournOptions extends StoreOptions<Session>, Omit<FastifySessionOptions, 'store'> {}

async function plugin(app: FastifyInstance, options: SojournOptions): Promise<void> {
  const { sessions, principal, maxInactiveSeconds, maxLifetimeSeconds, ...sessionOptions } = options
  const core = new StoreCore({ sessions, principal, maxInactiveSeconds, maxLifetimeSeconds })
  const store = new FastifyStore(core)
  if (!app.hasDecorator('parseCookie')) await app.register(fastifyCookie)

  app.decorateRequest('sessionHandle', {
    getter() {
      return core.find(this.session)?.handle
    },
  })

  // Both hooks must run just before those of @fastify/session.
  app.addHook('onRequest', (request, _reply, done) => store.watch(request, done))
  app.addHook('onSend', (request, reply, _payload, done) => {
    const stored = core.find(request.session)
    if (stored?.failed && reply.statusCode >= 400) {
      // This is the report of a failed save. A bare copy keeps it from waiting for a second attempt.
      request.session = { ...request.session }
    } else if (sessionOptions.rolling === false && stored?.cookieChanged) {
      // @fastify/session does not count the cookie as a modification.
      return request.session.save(done)
    }
    done()
  })

  await app.register(fastifySession, { ...sessionOptions, store })
}

/** @fastify/session with its sessions in Sojourn. It registers @fastify/cookie too, if that is missing. */
export const sojourn: FastifyPluginAsync<SojournOptions> = Object.assign(plugin, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'sojourn',
  [Symbol.for('plugin-meta')]: { name: 'sojourn', fastify: '5.x' },
})
