import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import flash from 'connect-flash'
import express from 'express'
import session from 'express-session'
import Fastify from 'fastify'
import { Server } from 'socket.io'
import { io } from 'socket.io-client'
import { SojournError } from '#client'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { sojourn } from '../../libs/integrations/src/fastify/index.js'
import { Browser, meeting } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { fastifyApp, secret } from '../support/store-apps.js'
import { FRAMEWORKS, useRig } from './rig.js'

const rig = useRig()
const maxAge = 60_000

describe.each(FRAMEWORKS)('%s', (_name, startApp) => {
  const start = (attributes: object, options = {}) => rig.start(startApp, attributes, { maxAge, ...options })

  it('keeps every item that overlapping requests push', async () => {
    const { app, browser } = await start({ cart: ['old'], user: { tags: [] } })
    const loaded = meeting(5)
    const push = async (session, item) => {
      await loaded()
      session.cart.push(item)
      session.user.tags.push(item)
    }
    await Promise.all([...'abcde'].map((item) => app.run(browser, ({ session }) => push(session, item))))
    const { cart, user } = await app.read(browser)
    expect([cart.sort().join(), user.tags.sort().join()]).toEqual(['a,b,c,d,e,old', 'a,b,c,d,e'])
  })

  it('writes the array whole if another request has put something else there', async () => {
    const { app, browser, id } = await start({ cart: ['old'] })
    await app.run(browser, async ({ session }) => {
      await rig.sessions.update(id, { set: { cart: 'closed' } })
      session.cart.push('new')
    })
    expect(await app.read(browser)).toEqual({ cart: ['old', 'new'] })
  })

  it('keeps fifty parallel uploads to containers that none of them found, in one call each', async () => {
    const { app, browser, names } = await start({ user: 'ada' })
    const loaded = meeting(50)
    const upload = async (session, n) => {
      await loaded()
      ;(session.files ??= {})[`file-${n}`] = 1000 + n
      session.log = [...(session.log ?? []), { name: `file-${n}`, size: 1000 + n }]
      session.uploadedAt = Date.now() + n
    }
    await Promise.all(
      Array.from({ length: 50 }, (_, n) => app.run(browser, ({ session }) => upload(session, n))),
    )
    expect(names().filter((name) => name === 'update')).toHaveLength(50)
    const { files, log } = await app.read(browser)
    expect([Object.keys(files).length, log.length]).toEqual([50, 50])
  })

  it('saves a full session in which every value is replaced', async () => {
    const values = (letter: string) => ({ a: [letter.repeat(261_900)], b: [letter.repeat(261_900)] })
    const { app, browser } = await start(values('x'))
    await app.run(browser, ({ session }) => void Object.assign(session, values('y')))
    expect(await app.run(browser, ({ session }) => session.a[0][0] + session.b[0][0])).toBe('yy')
  })

  it('does not push an item twice after a save whose outcome was unknown', async () => {
    const { app, browser, id, faults } = await start({ cart: [], a: 0 })
    faults.update = async () => {
      delete faults.update
      await rig.sessions.update(id, { append: { cart: ['tea'] }, set: { a: 1 } })
      throw new SojournError('OUTCOME_UNKNOWN', 'lost')
    }
    await app.run(browser, async ({ session, save }) => {
      session.cart.push('tea')
      session.a = 1
      await save().catch(() => (session.a = 0))
      await save()
    })
    expect(await app.read(browser)).toEqual({ cart: ['tea'], a: 0 })
  })

  it('saves what an object that outlived its request is assigned, and only that', async () => {
    const { app, browser } = await start({ room: 'lobby', user: { state: 'idle' }, other: 0 })
    let socket
    await app.run(browser, (visit) => void (socket = visit))
    for (const other of [1, 2]) {
      await app.run(browser, ({ session }) => {
        Object.assign(session, { room: 'game', other })
        session.user.state = 'playing'
      })
      socket.session.room = 'lobby'
      socket.session.user.state = 'idle'
      await socket.save()
      expect(await app.read(browser)).toEqual({ room: 'lobby', user: { state: 'idle' }, other })
    }
  })

  it('reads, and ends, what a save that nobody waited for has written', async () => {
    const { app, faults } = await rig.app(startApp, { maxAge })
    faults.create = () => sleep(100)
    const id = await app.run(new Browser(), async (visit) => {
      const id = visit.session.id ?? visit.session.sessionId
      visit.session.user = 'ada'
      void visit.save()
      expect(await app.store.get(id)).toMatchObject({ user: 'ada' })
      visit.session.user = 'bob'
      void visit.save()
      await visit.destroy()
      return id
    })
    expect(await rig.sessions.get(id)).toBeNull()
  })

  it('says so when a write comes after the end', async () => {
    const { app, browser, id } = await start({ user: 'ada' })
    await app.run(browser, ({ session }) => rig.sessions.invalidate(id).then(() => (session.late = 1)))
    expect(rig.warnings).toEqual(['SOJOURN_SESSION_ENDED'])
  })

  it('names the cause when a new session is given the id of one that has ended', async () => {
    const id = randomUUID()
    const { app, browser } = await start({ user: 'ada' }, { newId: () => id })
    await app.run(browser, ({ destroy }) => destroy())
    await expect(app.run(browser, ({ session }) => (session.user = 'ada'))).rejects.toThrow(
      /500.*(genid|idGenerator) gave a new session the id of one that has ended/,
    )
  })

  it('gives back keys that cannot name an attribute', async () => {
    const odd = { '': 1, ['k'.repeat(300)]: [2], '\ud83d': 3, '\ude00': { a: 4 } }
    const { app, browser } = await start(odd)
    expect(Object.entries(await app.read(browser))).toEqual(Object.entries(odd))
    await app.run(browser, ({ session }) => delete session[''] && session['\ude00'].a++)
    expect(Object.values(await app.read(browser))).toEqual([[2], 3, { a: 5 }])
  })

  it.each(['get', 'set'])(
    'hands a callback of %s what it has thrown, as connect-redis does',
    async (method) => {
      const { app, id } = await start({ a: 1 })
      const [thrown, errors] = [new Error('answered twice'), [] as unknown[]]
      const callback = (error) => {
        errors.push(error)
        if (!error) throw thrown
      }
      await (method === 'get' ? app.store.get(id, callback) : app.store.set(id, {} as never, callback))
      await eventually(() => errors.length === 2, 5000)
      expect(errors).toEqual([null, thrown])
    },
  )

  it('takes an ObjectId as the principal', async () => {
    const hex = randomUUID()
    const { app, browser } = await start({ passport: { user: { toString: () => hex, toJSON: () => hex } } })
    await app.run(browser, ({ session }) => (session.a = 1))
    expect(await rig.sessions.revoke({ principal: hex })).toEqual({ ended: 1 })
    expect([await app.read(browser), rig.warnings]).toEqual([{}, []])
  })

  it.each([
    ['260 characters', 'u'.repeat(260)],
    ['an object without an id', { name: 'Ada' }],
    ['half a surrogate pair', '\ud83d'],
  ])('logs in a user that is %s, and warns once of the missing principal', async (_, user) => {
    const { app, browser, id } = await start({ passport: { user: 'ada' } })
    await app.run(browser, ({ session }) => void (session.passport.user = user))
    await app.run(browser, ({ session }) => (session.a = 1))
    expect(await rig.sessions.get(id)).toMatchObject({ principal: null, attributes: { passport: { user } } })
    expect(rig.warnings).toEqual(['SOJOURN_NO_PRINCIPAL'])
  })

  it("points an administrator's all and set to amend, whose change a running request keeps", async () => {
    const user = randomUUID()
    const { app, browser } = await start({ passport: { user }, role: 'admin' })
    const [listed] = await app.store.all()
    await expect(app.store.set(listed!['id'], listed!)).rejects.toThrow('sessions.amend()')
    await expect(app.store.ids()).rejects.toThrow('sessions.amend()')
    expect(rig.warnings).toEqual(['SOJOURN_NO_IDS'])
    await app.run(browser, async ({ session }) => {
      await rig.sessions.amend({ principal: user }, { set: { role: 'guest' } })
      session.seen = true
    })
    expect(await app.read(browser)).toMatchObject({ role: 'guest', seen: true })
  })
})

describe.each(['polling', 'websocket'])('beside socket.io, over %s', (transport) => {
  it("keeps the socket's writes, a request's writes and its flash messages", async () => {
    const store = new SojournStore({ sessions: rig.sessions })
    const withSession = session({
      store,
      secret,
      resave: false,
      saveUninitialized: false,
      cookie: { maxAge },
    })
    const app = express().use(withSession, store.holdHeaders(), flash())
    app.get('/join/:room', (request, response) => {
      request.session.room = request.params.room
      response.json(request.flash('info', request.params.room))
    })
    app.get('/', (request, response) => response.json([request.session.room, ...request.flash('info')]))
    const server = app.listen(0, '127.0.0.1')
    const sockets = new Server(server)
    rig.toClose.push(sockets)
    sockets.engine.use(withSession)
    sockets.engine.use(store.holdHeaders())
    sockets.on('connection', (socket) =>
      socket.on('join', (room, done) => Object.assign(socket.request['session'], { room }).save(done)),
    )
    await once(server, 'listening')
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`

    const browser = new Browser()
    await browser.visit(`${url}/join/hall`)
    const client = io(url, { transports: [transport], extraHeaders: { cookie: browser.cookie! } })
    rig.toClose.unshift(client)
    await client.emitWithAck('join', 'lobby')
    await browser.visit(`${url}/join/game`)
    await client.emitWithAck('join', 'lobby')
    expect((await browser.visit(url)).body).toEqual(['lobby', 'hall', 'game'])
  })
})

it.each([
  ['ada', 'ada', []],
  [7, '7', []],
  [{ id: 7 }, '7', []],
  [{ name: 'Ada' }, null, ['SOJOURN_NO_PRINCIPAL']],
  [{}, null, []],
])("takes the principal from @fastify/passport's user %j", async (passport, principal, warnings) => {
  const { id } = await rig.start(fastifyApp, { passport }, { maxAge: 60_000 })
  expect([(await rig.sessions.get(id))!.principal, rig.warnings]).toEqual([principal, warnings])
})

it("saves only the changes of a session that Fastify's decryptSession made", async () => {
  const { app, browser } = await rig.start(fastifyApp, { room: 'lobby', a: 0 }, { maxAge })
  const other = Fastify()
  await other.register(sojourn, { sessions: rig.sessions, secret, cookie: { secure: false, maxAge } })
  const socket = { session: undefined }
  await promisify(other.decryptSession)(decodeURIComponent(browser.cookie!.split('=')[1]!), socket)
  await app.run(browser, ({ session }) => void Object.assign(session, { room: 'game', a: 1 }))
  socket.session.room = 'lobby'
  await socket.session.save()
  expect(await app.read(browser)).toEqual({ room: 'lobby', a: 1 })
})
