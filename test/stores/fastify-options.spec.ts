import Fastify from 'fastify'
import { openTestNode, type TestNode } from '#testing'
import { FASTIFY_SESSION_VERSIONS, registerSessions, secret } from '../support/store-apps.js'

let sessions: TestNode
beforeAll(async () => void (sessions = await openTestNode()))
afterAll(() => sessions.close())

describe.each(FASTIFY_SESSION_VERSIONS)('the plugin, on @fastify/session %s', (version) => {
  const start = (options: object) => registerSessions(Fastify(), sessions, version, { secret, ...options })

  it.each([
    [{ maxInactiveSecond: 60 }, /"maxInactiveSecond" is unknown.*maxInactiveSeconds/],
    [{ saveUninitialised: false }, /"saveUninitialised" is unknown.*saveUninitialized/],
    [{ store: {} }, /"store" is set by the plugin.*migrateFrom/],
    [{ secret: 'short' }, /length 32/],
  ])('refuses %j', (options, cause) => expect(start(options)).rejects.toThrow(cause))

  it("takes every option of @fastify/session, and a variable's text for its own", async () => {
    const cookie = { cookie: { secure: 'auto' }, cookieName: 'sid', cookiePrefix: '', algorithm: 'sha512' }
    const saving = { rolling: false, saveUninitialized: false, idGenerator: () => 'id' }
    await expect(start({ ...cookie, ...saving, maxInactiveSeconds: '3600' })).resolves.toBeUndefined()
  })
})
