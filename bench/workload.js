// What express-session asks of a store for one request. Both stores get exactly this.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { EventEmitter } from 'node:events'
import { each } from './measure.js'

export const SESSIONS = 5000
export const MAX_AGE_MS = 30 * 60_000

/** A logged-in shopper: about 540 bytes as JSON with its cookie, unless `extraBytes` adds a list of orders. */
export function attributesOf(index, extraBytes = 0) {
  const order = (number) => ({
    number,
    sku: `sku-${(index * 31 + number) % 99_999}`,
    title: 'A thing that was ordered once',
    quantity: 1,
    cents: 1999,
  })
  return {
    passport: { user: `user-${index}` },
    profile: {
      name: `Shopper ${index}`,
      email: `shopper-${index}@example.com`,
      locale: 'en-GB',
      roles: ['customer', 'newsletter'],
    },
    cart: [1, 2, 3].map((line) => ({ sku: `sku-${index + line}`, quantity: line, cents: 1999 * line })),
    // A credential, so Sojourn seals it.
    csrf: randomBytes(24).toString('base64url'),
    returnTo: '/account/orders?page=2',
    preferences: { theme: 'dark', currency: 'GBP', pageSize: 25 },
    views: 0,
    ...(extraBytes > 0 && {
      orders: Array.from({ length: Math.round(extraBytes / 96) }, (_, number) => order(number)),
    }),
  }
}

const calling = (start) =>
  new Promise((resolve, reject) => start((error, value) => (error ? reject(error) : resolve(value))))

/**
 * Creates the sessions, and gives the kinds of request, which use the stores in turn. Each checks what it reads against
 * what was last written.
 */
export async function prepare({ stores, expressSession }, extraBytes) {
  const ids = Array.from({ length: SESSIONS }, () => randomBytes(24).toString('base64url'))
  const views = new Uint32Array(SESSIONS)
  await each(0, SESSIONS, 64, (index) => {
    const session = {
      cookie: new expressSession.Cookie({ maxAge: MAX_AGE_MS }),
      ...attributesOf(index, extraBytes),
    }
    return calling((done) => stores[0].set(ids[index], session, done))
  })

  let requests = 0
  const request = (change) => async (worker, workers) => {
    const store = stores[requests++ % stores.length]
    const index = pick(worker, workers)
    const id = ids[index]
    const data = await calling((done) => store.get(id, done))
    const res = new EventEmitter()
    const session = store.createSession({ sessionID: id, sessionStore: store, res }, data)
    assert.equal(session.views, views[index])
    session.touch()
    if (change) session.views = ++views[index]
    await calling((done) => (change ? store.set(id, session, done) : store.touch(id, session, done)))
    res.emit('close')
  }
  const read = request(false)
  // A session's first access is always logged. Only writes are measured on the large sessions.
  if (!extraBytes) await each(0, SESSIONS, 64, (index) => read(index, SESSIONS))
  return kindsOf(read, request(true))
}

/** `mixed` is nine reads to one write. */
export function kindsOf(read, write) {
  let turn = 0
  return { read, write, mixed: (...worker) => (++turn % 10 === 0 ? write : read)(...worker) }
}

/** No two workers share a session, since connect-redis would lose their writes. */
export function pick(worker, workers) {
  return worker + workers * Math.floor(Math.random() * Math.floor(SESSIONS / workers))
}
