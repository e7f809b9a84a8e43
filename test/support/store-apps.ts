import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { promisify } from 'node:util'
import fastifyCookie from '@fastify/cookie'
import fastifySession from '@fastify/session'
import { RedisStore } from 'connect-redis'
import express from 'express'
import session from 'express-session'
import Fastify from 'fastify'
import newestFastifySession from 'fastify-session-newest'
import type { Sessions } from '#client'
import { SojournStore, type SojournStoreOptions } from '../../libs/integrations/src/express/index.js'
import { pluginOn } from '../../libs/integrations/src/fastify/sojourn.plugin.js'
import type { Browser } from './browser.js'

export const secret = 'a secret that is long enough for Fastify'

/** The releases of @fastify/session, which call a store in different ways. */
export const FASTIFY_SESSIONS = { '11.1': fastifySession, '11.2': newestFastifySession as never }
export type FastifySessionVersion = keyof typeof FASTIFY_SESSIONS
export const FASTIFY_SESSION_VERSIONS = Object.keys(FASTIFY_SESSIONS) as FastifySessionVersion[]

/** Where an application keeps its sessions: in Sojourn, or with connect-redis on this Redis client. */
export type Backend = Sessions | { redis: unknown }
const redisOf = (backend: Backend) => (backend as { redis?: unknown }).redis

/** Gives the application its sessions. `options` are those of @fastify/session, and for Sojourn the plugin's own too. */
export async function registerSessions(
  app,
  backend: Backend,
  version: FastifySessionVersion,
  options: object,
) {
  const [plugin, client] = [FASTIFY_SESSIONS[version], redisOf(backend)]
  if (!client) return void (await app.register(pluginOn(plugin), { ...options, sessions: backend }))
  await app.register(fastifyCookie)
  await app.register(plugin, { ...options, store: new ComparingRedisStore({ client }) })
}

/** connect-redis with the method that @fastify/session needs from 11.2. */
export class ComparingRedisStore extends RedisStore {
  /** The writes of one store take turns, which makes the comparison atomic. */
  private turn: Promise<unknown> = Promise.resolve()
  /** `set` may call `destroy`, which must then not wait for a turn of its own. */
  private readonly direct = new RedisStore({ client: this.client, prefix: this.prefix })

  compareAndSet(id: string, expected: string, data, callback) {
    const saving = this.inTurn(async () => {
      const stored = await this.get(id)
      if (stored && (stored.__fastifySessionMetadata?.generation ?? id) === expected)
        return this.direct.set(id, data)
      throw Object.assign(new Error('The session has ended, or has been regenerated'), { code: 'ENOENT' })
    })
    saving.then(() => callback(), callback)
  }

  override destroy(id: string, callback?) {
    return this.inTurn(() => super.destroy(id, callback))
  }

  private inTurn(write: () => Promise<unknown>) {
    return (this.turn = this.turn.then(write, write))
  }
}

/** A request as a test's handler sees it, the same in both frameworks. */
function visitOf(request, response, handle: () => string | undefined) {
  const method = (name: string) => () =>
    promisify(request.session[name]).call(request.session) as Promise<void>
  return {
    request,
    response,
    handle,
    get session() {
      return request.session
    },
    save: method('save'),
    reload: method('reload'),
    regenerate: method('regenerate'),
    destroy: method('destroy'),
  }
}

export type Handler = (visit: ReturnType<typeof visitOf>) => unknown

export interface AppOptions {
  maxAge?: number
  rolling?: boolean
  saveUninitialized?: boolean
  /** Express: mounts the middleware, which changes nothing. */
  holdHeaders?: boolean
  /** Fastify: the release of @fastify/session. Default: 11.1. */
  fastifySession?: FastifySessionVersion
  /** `genid`, or Fastify's `idGenerator`. */
  newId?: () => string
  /** Express's `trust proxy`, or Fastify's `trustProxy`. */
  trustProxy?: boolean
  store?: Omit<SojournStoreOptions, 'sessions'>
}

/** A real application, whose handlers the test supplies request by request. `/poll` does not extend. */
export class StoreApp {
  url = ''
  close = async () => {}
  store!: Omit<SojournStore, 'handleOf' | 'holdHeaders' | 'withoutExtending'>
  readonly handlers = new Map<string, Handler>()

  route(handler: Handler, path = 'run') {
    const name = randomUUID()
    this.handlers.set(name, handler)
    return `${this.url}/${path}/${name}`
  }

  /** Gives what the handler returned. */
  async run(browser: Browser, handler: Handler, path?: string) {
    const { status, text, body } = await browser.visit(this.route(handler, path))
    if (status !== 200) throw new Error(`${status}: ${text}`)
    return body.result
  }

  /** The session's attributes, as a request finds them. */
  read(browser: Browser, path?: string) {
    return this.run(
      browser,
      ({ session: { cookie, __fastifySessionMetadata, ...attributes } }) => attributes,
      path,
    )
  }
}

export async function expressApp(backend: Backend, options: AppOptions = {}) {
  const { maxAge, rolling, saveUninitialized = false, holdHeaders } = options
  const client = redisOf(backend)
  const store = (
    client
      ? new RedisStore({ client })
      : new SojournStore({ sessions: backend as Sessions, ...options.store })
  ) as SojournStore
  const withSession = session({
    store,
    secret,
    resave: false,
    rolling,
    saveUninitialized,
    genid: options.newId,
    cookie: { maxAge },
  })
  const result = Object.assign(new StoreApp(), { store })
  const app = express().set('trust proxy', options.trustProxy ?? false)
  if (!client) app.use('/poll', store.withoutExtending(withSession))
  app.use(withSession)
  if (holdHeaders) app.use(store.holdHeaders())
  app.get('/:path/:name', async (request, response) => {
    const visit = visitOf(request, response, () => store.handleOf(request.session))
    const value = await result.handlers.get(request.params.name)!(visit)
    if (!response.headersSent) response.json({ result: value })
  })
  app.use(
    (error, _request, response, _next) =>
      response.headersSent || response.status(500).json({ code: error.code, message: error.message }),
  )

  const server = app.listen(0, '127.0.0.1')
  await once(server, 'listening')
  result.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  result.close = async () => void server.close().closeAllConnections()
  return result
}

export async function fastifyApp(backend: Backend, options: AppOptions = {}) {
  const { maxAge, rolling, saveUninitialized = false } = options
  const result = new StoreApp()
  const app = Fastify({ forceCloseConnections: true, trustProxy: options.trustProxy })
  const cookie = { secure: false, maxAge }
  const settings = { secret, rolling, saveUninitialized, cookie, idGenerator: options.newId }
  await registerSessions(app, backend, options.fastifySession ?? '11.1', { ...settings, ...options.store })
  result.store = app.sojournStore as never
  for (const path of ['run', 'poll']) {
    app.get(`/${path}/:name`, { config: { extendSession: path === 'run' } }, async (request, reply) => {
      const visit = visitOf(request, reply, () => request.sessionHandle)
      const value = await result.handlers.get((request.params as { name: string }).name)!(visit)
      return reply.statusCode === 302 ? reply : { result: value }
    })
  }
  result.url = await app.listen({ host: '127.0.0.1', port: 0 })
  result.close = () => app.close()
  return result
}

/** `fastifyApp` on one release of @fastify/session. */
export const fastifyAppOn =
  (fastifySession: FastifySessionVersion): typeof fastifyApp =>
  (backend, options) =>
    fastifyApp(backend, { fastifySession, ...options })

/** Notes the name and the arguments of each call that passes through, and can make some of them fail. */
export function watched(sessions: Sessions) {
  const calls: [string, ...unknown[]][] = []
  const faults: Partial<Record<string, () => Promise<unknown>>> = {}
  const proxy = new Proxy(sessions, {
    get(target, name: string) {
      if (typeof target[name] !== 'function' || name === 'constructor') return target[name]
      return (...args: unknown[]) => {
        calls.push([name, ...args])
        const call = () => target[name](...args)
        return faults[name] ? faults[name]().then(call) : call()
      }
    },
  })
  /** The names of the calls since it was last asked. */
  const names = () => calls.splice(0).map(([name]) => name)
  return { sessions: proxy, calls, names, faults }
}
