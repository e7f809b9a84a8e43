import { FastifyAdapter } from '@nestjs/platform-fastify'
import { SojournError } from '#client'
import { openTestNode } from '#testing'
import { loginAs } from '../../libs/integrations/src/nest/index.js'
import { Browser } from '../support/browser.js'
import { type Handler, handlers, Routes } from '../support/nest-routes.js'
import { watched } from '../support/store-apps.js'
import { adapters, closing, type Setup, start } from './support.js'

const login: Handler = (session) => session.login('ada')
const devices: Handler = (session) => session.devices()

async function shop(setup: Setup = {}) {
  const { sessions, faults } = watched(closing(await openTestNode()))
  const started = await start({ ...setup, controllers: [Routes], options: { sessions } })
  const device = (userAgent: string) => {
    const browser = new Browser()
    const headers = { 'user-agent': userAgent, 'x-forwarded-for': '192.0.2.7' }
    const run = async (handler: Handler) => {
      const { status, body } = await browser.visit(`${started.url}/run/${handlers.push(handler) - 1}`, {
        headers,
      })
      return status === 200 ? body.result : status
    }
    return Object.assign(run, { browser })
  }
  return { ...started, faults, device }
}

it.each<[string, string, Setup]>([
  ['Express', '127.0.0.1', {}],
  ['Fastify', '127.0.0.1', { adapter: adapters[1]![1] }],
  ['Express behind a proxy', '192.0.2.7', { prepare: (app) => app['set']('trust proxy', 'loopback') }],
  ['Fastify behind a proxy', '192.0.2.7', { adapter: () => new FastifyAdapter({ trustProxy: true }) }],
])('records a login on %s as from %s', async (_name, address, setup) => {
  const laptop = (await shop(setup)).device('a laptop')
  await laptop(login)
  expect(await laptop(devices)).toMatchObject([{ userAgent: 'a laptop', address, isCurrent: true }])
})

it("lists and ends a user's own sessions, and nobody else's", async () => {
  const { app, node, device } = await shop()
  const [laptop, phone, tablet] = [device('laptop'), device('phone'), device('tablet')]
  const bob = await loginAs(app, 'bob')
  expect([await laptop(devices), await laptop((session) => session.logoutOthers())]).toEqual([
    [],
    { ended: 0 },
  ])
  for (const each of [laptop, phone, tablet]) await each(login)

  const { handle } = (await laptop(devices)).find(({ userAgent }) => userAgent === 'phone')
  expect(await laptop((session) => session.logoutDevice(bob.handle))).toEqual({ ended: 0 })
  expect(await laptop((session) => session.logoutDevice('no handle'))).toBe(400)
  expect(await laptop((session) => session.logoutDevice(handle))).toEqual({ ended: 1 })
  expect(await phone(({ principal }) => principal)).toBeNull()

  // A login that is not saved yet is the one that counts.
  expect(await phone((session) => (session.login('ada'), session.logoutOthers()))).toEqual({ ended: 2 })
  expect(await phone((session) => session.logoutDevice(session.handle!))).toEqual({ ended: 1 })
  expect(phone.browser.cookie).toBeUndefined()
  expect((await node.find()).sessions).toMatchObject([{ principal: 'bob' }])
})

it('answers as for a failed commit if the list cannot be had', async () => {
  const { node, device, faults } = await shop()
  const laptop = device('laptop')
  await laptop(login)
  faults.devices = () => Promise.reject(new SojournError('UNAVAILABLE', 'no node answers'))
  expect(await laptop(devices)).toBe(503)
  delete faults.devices
  expect(await laptop((session) => node.invalidate(session.id!).then(() => session.devices()))).toBe(401)
})

it('shows its times and notes, and moves authenticatedAt at every login and no other write', async () => {
  const { node, device } = await shop()
  const laptop = device('laptop')
  const shown =
    (work: Handler): Handler =>
    async (session, response) => {
      work(session, response)
      await session.save()
      const { authenticatedAt, createdAt, expiresAt, notes } = session
      return { authenticatedAt, createdAt, expiresAt, notes }
    }
  expect(await laptop(shown(() => {}))).toEqual({ authenticatedAt: null, notes: {} })
  const first = await laptop(shown((session) => session.login('ada', { notes: { via: { app: 'shop' } } })))
  const { authenticatedAt, createdAt, expiresAt, notes } = (await node.find()).sessions[0]!
  expect(first).toEqual({ authenticatedAt, createdAt, expiresAt, notes })

  await node.advance(5000)
  expect(await laptop(shown(({ attributes }) => (attributes.a = 1)))).toMatchObject({
    authenticatedAt,
    notes,
  })
  const again = await laptop(shown(login))
  expect(Date.parse(again.authenticatedAt)).toBeGreaterThanOrEqual(Date.parse(authenticatedAt!) + 5000)
  expect(again).toMatchObject({ createdAt, notes })

  expect(await laptop((session) => (session.notes.via!['app'] = 'lost'))).toBe(500)
  expect((await laptop(shown((session) => session.login('bob')))).notes).not.toHaveProperty('via')
})
