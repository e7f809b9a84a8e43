// Each program here is copied into a project with other releases of the peers. Its argument says how to load Sojourn.
import assert from 'node:assert/strict'
import { createRequire } from 'node:module'

export const load = process.argv[2] === 'require' ? createRequire(import.meta.url) : (name) => import(name)
export const secret = 'a secret of thirty-two characters or more'

const { openTestNode } = await load('sojourn-client/testing')
export const sessions = await openTestNode({ maxInactiveSeconds: 60 })

export function browserOn(server, cookie = '') {
  const browser = {
    cookie,
    copy: () => browserOn(server, browser.cookie),
    async visit(path) {
      const headers = { cookie: browser.cookie, connection: 'close' }
      const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, { headers })
      browser.cookie = response.headers.get('set-cookie')?.split(';')[0] ?? browser.cookie
      const text = await response.text()
      return response.ok ? JSON.parse(text) : response.status
    },
  }
  return browser
}

/** Requests wait here until the test lets them go on. */
const waiting = []
const paused = () => new Promise((resolve) => waiting.push(resolve))
async function whilePaused(visits, work) {
  while (waiting.length < visits.length) await new Promise((resolve) => setTimeout(resolve, 5))
  await work?.()
  for (const resume of waiting.splice(0)) resume()
  await Promise.all(visits)
}

const call = (session, method) =>
  new Promise((resolve, reject) => session[method]((error) => (error ? reject(error) : resolve())))

/** The routes of an application on a store. Each takes the framework's request. */
export const ROUTES = {
  '/read': ({ session: { user = null, files = {} } }) => ({ user, files: Object.keys(files).sort() }),
  '/cart': ({ session }) => (session.files = {}),
  '/login': async (request) => {
    await call(request.session, 'regenerate')
    return Object.assign(request.session, { user: 'ada', files: {} }).files
  },
  '/logout': ({ session }) => call(session, 'destroy').then(() => ({})),
  '/upload': ({ session, query }) => paused().then(() => (session.files[query.name] = {})),
  '/too-large': ({ session }) => ({ text: (session.text = 'x'.repeat(2_000_000)).slice(0, 5000) }),
}

/** What each store promises, through `ROUTES`. */
export async function checkStore(server) {
  const nobody = { user: null, files: [] }
  const browser = browserOn(server)
  assert.equal(await browser.visit('/too-large'), 500, 'a new session that cannot be saved')
  await browser.visit('/cart')
  const beforeLogin = browser.copy()
  await browser.visit('/login')
  assert.deepEqual(await beforeLogin.visit('/read'), nobody)
  assert.equal(await browser.visit('/too-large'), 500, 'a loaded session that cannot be saved')

  await whilePaused(['a', 'b', 'c'].map((name) => browser.visit(`/upload?name=${name}`)))
  assert.deepEqual(await browser.visit('/read'), { user: 'ada', files: ['a', 'b', 'c'] })

  await whilePaused([browser.copy().visit('/upload?name=late')], () => browser.copy().visit('/logout'))
  assert.deepEqual(await browser.visit('/read'), nobody)

  await browser.visit('/login')
  assert.equal((await browser.visit('/read')).user, 'ada')
  await sessions.advance(60_000)
  assert.deepEqual(await browser.visit('/read'), nobody)
}

export async function passed() {
  await sessions.close()
  console.log('passed')
}
