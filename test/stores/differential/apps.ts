import { Readable } from 'node:stream'
import compression from 'compression'
import { RedisStore } from 'connect-redis'
import express from 'express'
import session from 'express-session'
import Fastify from 'fastify'
import { SojournStore } from '../../../libs/integrations/src/express/index.js'
import { registerSessions, secret } from '../../support/store-apps.js'
import { Steps } from './steps.js'

const LARGE = Array.from({ length: 8 }, (_, n) => String(n).repeat(9000))

// Each application takes the request of the script from `request.plan`, and leaves what it saw there.

export function expressApp(backend, { holdHeaders, maxAge, compression: where, ...options }) {
  const store = backend.redis ? new RedisStore({ client: backend.redis }) : new SojournStore(backend)
  const app = express()
  const compressIf = (place) => where === place && app.use(compression({ threshold: 0 }))
  compressIf('before')
  app.use(session({ ...options, store, secret, cookie: { maxAge: maxAge ?? null } }))
  compressIf('between')
  if (holdHeaders && store instanceof SojournStore) app.use(store.holdHeaders())
  compressIf('after')

  app.use(async (request, response) => {
    const { plan } = request as never
    const steps = new Steps(request, true)
    plan.seen = steps.seen
    if (plan.hasOwnClock) plan.seen[0].times.maxAge = null
    const isChunked = ['chunks', 'flushHeaders'].includes(plan.answer)
    await steps.take(plan.steps, isChunked ? undefined : plan.ending)
    const rest = async () => {
      // The browser has the first output before the session changes again.
      await plan.headersArrived
      await steps.take(plan.lateSteps, plan.ending)
      response.end('last')
    }
    await {
      json: () => response.json({ fine: true }),
      text: () => response.status(201).send('text'),
      empty: () => response.end(),
      noContent: () => response.sendStatus(204),
      redirect: () => response.redirect('/next'),
      throw: () => Promise.reject(new Error('meant')),
      twice: () => response.status(401).send('no') && response.status(200).send('welcome back'),
      writeHead: () => response.writeHead(202, { 'Set-Cookie': 'theme=dark' }).end('body'),
      chunks: () => (response.type('text').write('first'), response['flush']?.(), rest()),
      flushHeaders: () => (response.flushHeaders(), rest()),
      pipe: () => Readable.from(LARGE).pipe(response.type('text')),
    }[plan.answer]()
  })
  app.use((error, request, response, _next) => {
    request.plan.seen.push(error.code ?? error.message)
    if (!response.headersSent) response.status(500).send(error.message)
  })
  return app
}

export async function fastifyApp(backend, { version, maxAge, rolling, saveUninitialized }) {
  const app = Fastify()
  const options = { secret, rolling, saveUninitialized, cookie: { secure: false, maxAge } }
  await registerSessions(app, backend.sessions ?? backend, version, options)

  app.get('/', async (request, reply) => {
    const { plan } = request.raw as never
    const steps = new Steps(request, false)
    plan.seen = steps.seen
    await steps.take(plan.steps, plan.ending)
    if (plan.answer === 'throw') throw new Error('meant')
    if (plan.answer === 'redirect') return reply.redirect('/next')
    if (plan.answer === 'noContent') return reply.code(204).send()
    if (plan.answer === 'pipe') return Readable.from(LARGE)
    if (plan.answer !== 'writeHead') return plan.answer === 'json' ? { fine: true } : 'text'
    reply.hijack().raw.writeHead(202).end('body')
    return reply
  })
  await app.ready()
  return app.routing
}
