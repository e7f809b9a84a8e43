import { once } from 'node:events'
import { connect, createServer } from 'node:http2'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import session from 'express-session'
import Fastify from 'fastify'
import { SojournError } from '#client'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { Browser } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { registerSessions, secret, watched } from '../support/store-apps.js'
import { idOf, useRig } from './rig.js'

const rig = useRig()
const down = () => sleep(20).then(() => Promise.reject(new SojournError('UNAVAILABLE', 'down')))

/** Every save is slow, so that the output is really held. */
function slowSessions() {
  const watch = watched(rig.sessions)
  watch.faults.create = watch.faults.update = () => sleep(50)
  return watch
}

/** Gives a function that makes a request, and settles when the headers have arrived. */
function clientOf(server) {
  const client = connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)
  rig.toClose.push({ close: () => (client.destroy(), server.close()) })
  return async (method = 'GET') => {
    const stream = client.request({ ':path': '/', ':method': method })
    const [headers] = await once(stream, 'response')
    const cookie = headers['set-cookie']?.[0].split(';')[0]
    const stored = cookie && (await rig.sessions.get(idOf(Object.assign(new Browser(), { cookie }))))
    return { status: headers[':status'], attributes: stored?.attributes, cookie, stream }
  }
}

describe('express-session on node:http2', () => {
  async function serve(answer: (response, request) => unknown) {
    const { sessions, faults } = slowSessions()
    const store = new SojournStore({ sessions })
    const withSession = session({
      store,
      secret,
      resave: false,
      saveUninitialized: false,
      cookie: { maxAge: 60_000 },
    })
    const server = createServer((request, response) =>
      withSession(request as never, response as never, (error) => {
        if (error) return response.headersSent || response.writeHead(503).end(error.code)
        request['session'].user = 'ada'
        answer(response, request)
      }),
    ).listen(0, '127.0.0.1')
    await once(server, 'listening')
    return { open: clientOf(server), faults }
  }
  const plain = (response) => response.end('text')
  const redirect = (response) => response.writeHead(302, { location: '/next' }).end('text')
  const stream = (response) => response.write('te', () => response.end('xt'))

  it.each([plain, redirect, stream])('has saved before the headers of a %p arrive', async (answer) => {
    const response = await (await serve(answer)).open()
    expect([response.attributes, await text(response.stream)]).toEqual([{ user: 'ada' }, 'text'])
  })

  it('answers a HEAD', async () => {
    const { attributes, stream } = await (await serve(plain)).open('HEAD')
    expect([attributes, await text(stream)]).toEqual([{ user: 'ada' }, ''])
  })

  it.each([
    [plain, 503, 'UNAVAILABLE'],
    [redirect, 503, 'UNAVAILABLE'],
    [stream, 500, 'The session could not be saved.'],
  ])('fails a %p that cannot be saved', async (answer, status, body) => {
    const { open, faults } = await serve(answer)
    faults.create = down
    const response = await open()
    expect([response.status, response.cookie, await text(response.stream)]).toEqual([status, undefined, body])
    if (answer === stream) await eventually(() => rig.warnings.includes('SOJOURN_NOT_SAVED'), 10_000)
  })

  it('holds little of a stream, and then sends it all', async () => {
    let [produced, whileHeld] = [0, NaN]
    const { open, faults } = await serve(async (response) => {
      for (; produced < 1_000_000; produced += 1000)
        if (!response.write('x'.repeat(1000))) await once(response, 'drain')
      response.end()
    })
    faults.create = () => sleep(50).then(() => (whileHeld = produced))
    expect(await text((await open()).stream)).toHaveLength(1_000_000)
    expect(whileHeld).toBeLessThan(100_000)
  })

  it('breaks off a stream whose last save fails', async () => {
    const { open, faults } = await serve((response, request) =>
      response.write('first', () => {
        request.session.paid = true
        response.end('last')
      }),
    )
    faults.update = down
    await expect(open().then(({ stream }) => text(stream))).rejects.toThrow('NGHTTP2_INTERNAL_ERROR')
  })
})

it('Fastify with http2 has saved before the headers arrive, and fails if it cannot', async () => {
  const { sessions, faults } = slowSessions()
  const app = Fastify({ http2: true })
  await registerSessions(app, sessions, '11.1', { secret, cookie: { secure: false, maxAge: 60_000 } })
  app.get('/', async (request) => (request.session['user'] = 'ada'))
  await app.listen({ host: '127.0.0.1', port: 0 })
  const open = clientOf(app.server)
  expect(await open()).toMatchObject({ status: 200, attributes: { user: 'ada' } })
  faults.create = down
  expect(await open()).toMatchObject({ status: 500, attributes: undefined })
})
