import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, IncomingMessage, ServerResponse } from 'node:http'
import { type AddressInfo, connect } from 'node:net'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import compression from 'compression'
import express from 'express'
import session from 'express-session'
import { SojournError } from '#client'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { Browser } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { secret, watched } from '../support/store-apps.js'
import { idOf, useRig } from './rig.js'

const rig = useRig()
const down = () => Promise.reject(new SojournError('UNAVAILABLE', 'down'))
const pass = (_request, _response, next) => next()

/** Every save is slow, so that the output is really held. */
function slowStore(options = {}) {
  const { sessions, faults } = watched(rig.sessions)
  faults.create = faults.update = faults.invalidate = () => sleep(50)
  const store = new SojournStore({ sessions })
  const settings = { store, secret, resave: false, saveUninitialized: false, cookie: { maxAge: 60_000 } }
  return { store, faults, withSession: session({ ...settings, ...options }) }
}

async function listen(listener) {
  const server = createServer(listener).listen(0, '127.0.0.1')
  rig.toClose.push({ close: () => server.close().closeAllConnections() })
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  return { url: `http://127.0.0.1:${port}`, port, browser: new Browser() }
}

async function serveWith(
  isMounted: boolean,
  handler,
  { before = pass, between = pass, after = pass, onError = undefined as unknown, options = {} } = {},
) {
  const { store, faults, withSession } = slowStore(options)
  const app = express().use(before, withSession, between, isMounted ? store.holdHeaders() : pass, after)
  app.get('/login', (request, response) => response.json((request.session['user'] = 'ada')))
  app.use(handler).set('env', 'test')
  if (onError) app.use(onError as never)
  return { ...(await listen(app)), faults }
}

const withCode = (error, _request, response, _next) =>
  response.headersSent || response.status(503).send(error.code)

describe.each([
  ['nothing', false],
  ['holdHeaders()', true],
])('with %s mounted', (_name, isMounted) => {
  const serve = (handler, settings?) => serveWith(isMounted, handler, settings)

  describe.each(['new', 'loaded', 'regenerated', 'unknown'])('a %s session', (kind) => {
    async function start(answer: (response) => unknown) {
      const errors: string[] = []
      const handler = (request, response) => {
        const change = () => {
          request.session.seen = true
          answer(response)
        }
        if (kind !== 'regenerated') return change()
        request.session.regenerate(change)
      }
      const onError = (error, request, response, next) =>
        errors.push(error.code) && withCode(error, request, response, next)
      const served = await serve(handler, { onError })
      if (kind !== 'new') await served.browser.visit(`${served.url}/login`)
      if (kind === 'unknown') await rig.sessions.invalidate(idOf(served.browser))
      return { ...served, errors }
    }
    const redirect = (response) => response.redirect('/next')
    const stream = (response) => response.write('first')

    it.each([redirect, stream])('is stored before the headers of a %p arrive', async (answer) => {
      const { url, browser } = await start(answer)
      await browser.open(url)
      expect(await rig.sessions.get(idOf(browser))).toMatchObject({ attributes: { seen: true } })
    })

    it.each([
      [redirect, 503, 'UNAVAILABLE'],
      [stream, 500, 'The session could not be saved.'],
    ])('that cannot be saved fails a %p, and the error handler is told', async (answer, status, text) => {
      const { url, browser, faults, errors } = await start(answer)
      faults.create = faults.update = down
      const response = await browser.visit(url)
      expect([response.status, response.text, response.headers.getSetCookie()]).toEqual([status, text, []])
      await eventually(() => expect(errors).toEqual(['UNAVAILABLE']), 10_000)
    })
  })

  it('breaks off a stream whose last save fails, and tells the error handler', async () => {
    const errors: string[] = []
    const handler = (request, response) =>
      response.write('first', () => {
        request.session.paid = true
        response.end('last')
      })
    const onError = (error, _request, _response, _next) => errors.push(error.code)
    const { url, browser, faults } = await serve(handler, { onError })
    await browser.visit(`${url}/login`)
    faults.update = () => sleep(20).then(down)
    await expect(browser.visit(url)).rejects.toThrow('terminated')
    await eventually(() => expect(errors).toEqual(['UNAVAILABLE']), 10_000)
  })

  it.each(['an error handler', "Express's own"])('gives the first of two answers, with %s', async (kind) => {
    const errors: string[] = []
    const handler = (request, response) => {
      request.session.attempts = 1
      response.status(401).send('no')
      response.status(200).send('welcome back')
    }
    const onError = (error, _request, _response, next) => {
      errors.push(error.code)
      if (kind !== 'an error handler') next(error)
    }
    const { url, browser } = await serve(handler, { onError })
    expect(await browser.visit(url)).toMatchObject({ status: 401, text: 'no' })
    expect(errors).toEqual(['ERR_HTTP_HEADERS_SENT'])
  })

  it.each([{ other: true }, Object.freeze({ id: 'x', save() {} })])(
    'stands aside for the session %j',
    async (foreign) => {
      const before = (request, _response, next) => next(void (request.session = foreign))
      const { url, browser } = await serve((_request, response) => response.send('served'), { before })
      expect(await browser.visit(url)).toMatchObject({ status: 200, text: 'served' })
    },
  )

  describe.each(['before', 'between', 'after'])('with compression %s', (place) => {
    const large = 'text '.repeat(20_000)
    const handler = (request, response) => {
      request.session.seen = true
      response.set('X-Request', 'kept').send(large)
    }

    it('has saved before the headers arrive', async () => {
      const { url, browser } = await serve(handler, { [place]: compression() })
      const response = await browser.open(url)
      expect(await rig.sessions.get(idOf(browser))).not.toBeNull()
      expect([response.headers.get('content-encoding'), await response.text()]).toEqual([
        expect.any(String),
        large,
      ])
      await sleep(100)
      expect(await rig.sessions.get(idOf(browser))).not.toBeNull()
    })

    it('answers a failed save with a readable error, and no cookie', async () => {
      const { url, browser, faults } = await serve(handler, { [place]: compression(), onError: withCode })
      faults.create = down
      const { status, text, headers } = await browser.visit(url)
      expect([status, text]).toEqual([503, 'UNAVAILABLE'])
      expect([headers.get('x-request'), browser.cookie]).toEqual(['kept', undefined])
    })

    it('fails a large answer if the removal of an unset session fails', async () => {
      const logout = (request, response) => {
        request.session = null
        response.send(randomBytes(500_000).toString('hex'))
      }
      const { url, browser, faults } = await serve(logout, {
        [place]: compression(),
        options: { unset: 'destroy' },
      })
      await browser.visit(`${url}/login`)
      faults.invalidate = down
      expect((await browser.visit(url)).status).toBe(500)
    })
  })

  it('answers through middleware that ends the response only once its write has left', async () => {
    const after = (_request, response, next) => {
      const end = response.end.bind(response)
      response.end = (chunk) => response.write(chunk, () => end())
      next()
    }
    const { url, browser } = await serve((request, response) => response.send((request.session.a = 'b')), {
      after,
    })
    const response = await browser.open(url)
    expect(await rig.sessions.get(idOf(browser))).toMatchObject({ attributes: { a: 'b' } })
    expect(await response.text()).toBe('b')
  })

  it.each([10, 10_000, 100_000])(
    'holds little of a stream of %i-byte chunks, and then sends it all',
    async (size) => {
      const total = 2_000_000
      let produced = 0
      const { url, browser, faults } = await serve(async (request, response) => {
        request.session.seen = true
        for (; produced < total; produced += size)
          if (!response.write('x'.repeat(size))) await once(response, 'drain')
        response.end()
      })
      let whileHeld = NaN
      faults.create = () => sleep(200).then(() => (whileHeld = produced))
      expect((await browser.visit(url)).text).toHaveLength(total)
      expect(whileHeld).toBeLessThan(300_000)
    },
  )

  it('fails the response if the removal of an unset session fails', async () => {
    const logout = (request, response) => response.send(String((request.session = null)))
    const { url, browser, faults } = await serve(logout, { options: { unset: 'destroy' } })
    await browser.visit(`${url}/login`)
    faults.invalidate = down
    expect((await browser.visit(url)).status).toBe(500)
  })

  describe.each(['send', 'write'])('when the browser leaves while the output of %s is held', (method) => {
    it.each(['end', 'resetAndDestroy'])(
      'by %s, closes the connection and reports a failed save',
      async (leave) => {
        const seen: string[] = []
        const handler = (request, response) => {
          request.session.seen = true
          response.on('close', () => seen.push('closed'))[method]('text')
        }
        const onError = (error, _request, _response, _next) => seen.push(error.code)
        const { port, faults } = await serve(handler, { onError })
        const socket = connect(port, '127.0.0.1').resume()
        faults.create = () =>
          once(socket[leave](), 'close')
            .then(() => sleep(50))
            .then(down)
        socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n')
        await eventually(() => expect(seen.toSorted()).toEqual(['UNAVAILABLE', 'closed']), 10_000)
      },
    )
  })

  it('names a value that JSON cannot carry', async () => {
    const { url, browser } = await serve((request, response) =>
      response.send(String((request.session.total = 1n))),
    )
    expect(await browser.visit(url)).toMatchObject({
      status: 500,
      text: expect.stringMatching(/total.*BigInt/),
    })
  })

  it("makes good a handler's own save that failed, before it answers 200", async () => {
    const { url, browser, faults } = await serve((request, response) => {
      request.session.user = 'ada'
      request.session.save(() => response.send(String(delete faults.create)))
    })
    faults.create = down
    expect((await browser.visit(url)).status).toBe(200)
    expect(await rig.sessions.get(idOf(browser))).toMatchObject({ attributes: { user: 'ada' } })
  })

  it('keeps back-pressure and the order of pipelined answers', async () => {
    let produced = 0
    const { port, faults } = await serve((request, response) => {
      request.session.seen = true
      if (request.path === '/small') return response.send('small')
      const chunks = function* () {
        for (; produced < 200; produced++) yield 'x'.repeat(10_000)
      }
      Readable.from(chunks(), { highWaterMark: 1 }).pipe(response)
    })
    const whileHeld: number[] = []
    faults.create = () => sleep(50).then(() => whileHeld.push(produced))
    const socket = connect(port, '127.0.0.1')
    socket.write(
      'GET /large HTTP/1.1\r\nHost: a\r\n\r\nGET /small HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n',
    )
    const [, large, small] = (await text(socket)).split('HTTP/1.1 200 OK')
    expect([large!.length > 2_000_000, small!.endsWith('small')]).toEqual([true, true])
    expect(whileHeld[0]).toBeLessThan(20)
  })

  it('adds no key to a regenerated session whose answer is streamed', async () => {
    const { url, browser } = await serve((request, response) =>
      request.session.regenerate(() => {
        response.write('keys: ')
        response.end(Object.keys(request.session).join())
      }),
    )
    expect((await browser.visit(url)).text).toBe('keys: cookie')
  })
})

describe('without Express', () => {
  async function serve(method: 'end' | 'write') {
    const { faults, withSession } = slowStore()
    const served = await listen((request, response) =>
      withSession(request, response, (error) => {
        if (error) return response.writeHead(503).end(error.code)
        response[method]((request.session.user = 'ada'))
      }),
    )
    return { ...served, faults }
  }

  it("has saved before the headers arrive, and passes a failure to express-session's next", async () => {
    const { url, browser, faults } = await serve('end')
    await browser.open(url)
    expect(await rig.sessions.get(idOf(browser))).not.toBeNull()
    faults.create = down
    expect(await new Browser().visit(url)).toMatchObject({ status: 503, text: 'UNAVAILABLE' })
  })

  it('fails a stream, with a warning that gives the cause', async () => {
    const { url, browser, faults } = await serve('write')
    faults.create = down
    expect((await browser.visit(url)).status).toBe(500)
    await eventually(() => rig.warnings.includes('SOJOURN_NOT_SAVED'), 10_000)
  })
})

it.each([200, 500])(
  'answers %i on a socket that is only a stand-in, as in a serverless adapter',
  async (status) => {
    const { faults, withSession } = slowStore()
    if (status === 500) faults.create = down
    const app = express().use(withSession, (request, response) => {
      request.session['seen'] = true
      Readable.from(['a'.repeat(100_000), 'last']).pipe(response)
    })
    let sent = ''
    const nothing = () => {}
    const write = (data, _encoding, done) => ((sent += data), done?.(), true)
    const socket = {
      _writableState: {},
      writable: true,
      write,
      on: nothing,
      cork: nothing,
      uncork: nothing,
      destroy: nothing,
    }
    const request = Object.assign(new IncomingMessage({} as never), { method: 'GET', url: '/' })
    const response = new ServerResponse(request)
    response.assignSocket(socket as never)
    app(request, response)
    await once(response, 'finish')
    expect([response.statusCode, sent.endsWith(status === 200 ? 'last' : 'saved.')]).toEqual([status, true])
  },
)
