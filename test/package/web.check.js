// Runs the recipes of docs/web.md, as they are written there, under the newest release of each framework. The files in
// `frameworks` are the rest of each application.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { delimiter, dirname, join, resolve } from 'node:path'
import { before, describe, it } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { freePorts } from '../../scripts/ports.js'
import { asDeveloped, newProject, node24, packClient, run, serve } from './support.js'

const RECIPES = new Map(
  [...readFileSync('docs/web.md', 'utf8').matchAll(/^```ts\n\/\/ (\S+)\n([^]*?)^```/gm)].map((match) =>
    match.slice(1),
  ),
)

const FRAMEWORKS = {
  hono: {
    packages: ['hono', '@hono/node-server'],
    recipes: ['app.ts'],
    start: ['server.ts'],
    login: (browser) => browser.post('/login'),
    address: '127.0.0.1',
  },
  'react-router': {
    packages: [
      'react-router',
      '@react-router/dev',
      '@react-router/node',
      '@react-router/serve',
      'vite',
      'isbot',
    ],
    recipes: ['app/session.server.ts'],
    build: ['../node_modules/.bin/react-router', 'build'],
    start: ['../node_modules/.bin/react-router-serve', 'build/server/index.js'],
    login: (browser) => browser.post('/?index'),
  },
  next: {
    packages: ['next'],
    recipes: ['app/devices/route.ts', 'app/session.ts'],
    build: ['../node_modules/.bin/next', 'build'],
    start: ['../node_modules/.bin/next', 'start', '--hostname', '127.0.0.1'],
    login: (browser) => browser.submit(0),
    async more(browser) {
      assert.equal(stateIn(await (await browser.submit(1)).text()), 'bob switched')
      assert.equal(await browser.state(), 'bob switched')
      // Next's `cookies()` keeps only one of each name, which would hide a planted one.
      const planted = (await browser.copy('').submit(0)).headers
        .getSetCookie()
        .join()
        .match(/sid=[^;]+/)[0]
      assert.equal(await browser.copy(`${browser.cookie()}; ${planted}`).state(), 'null')
    },
  },
}

process.env.NEXT_TELEMETRY_DISABLED = '1'

const stateIn = (html) => /<p id="state">(.*?)<\/p>/.exec(html)?.[1].trim()

function browserOn(url, cookie = '') {
  const browser = {
    cookie: () => cookie,
    copy: (header = cookie) => browserOn(url, header),
    async send(path, init) {
      const headers = { cookie, origin: url, 'user-agent': 'a laptop' }
      const response = await fetch(url + path, { redirect: 'manual', headers, ...init })
      const sent = response.headers.getSetCookie().findLast((line) => line.startsWith('sid='))
      cookie = sent?.split(';')[0] ?? cookie
      return response
    },
    post: (path, body = new URLSearchParams()) => browser.send(path, { method: 'POST', body }),
    state: async () => stateIn(await (await browser.send('/')).text()),
    /** Submits the form of a server action, as a browser without scripts does. */
    async submit(index) {
      const form = new FormData()
      form.set((await (await browser.send('/')).text()).match(/\$ACTION_ID_\w+/g)[index], '')
      return browser.post('/', form)
    },
  }
  return browser
}

/** A server that answers its callers once this many have come, so that their requests are sure to overlap. */
async function meeting(test, count) {
  const waiting = []
  const server = createServer((_request, response) => {
    if (waiting.push(response) === count) for (const each of waiting.splice(0)) each.end('met')
  })
  test.after(() => server.close().closeAllConnections())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `http://127.0.0.1:${server.address().port}`
}

async function start(test, cwd, args, env) {
  const [port] = await freePorts(1)
  const child = spawn(node24.path, args, {
    cwd,
    env: { ...process.env, ...env, HOST: '127.0.0.1', PORT: port },
    stdio: ['ignore', 'ignore', 'inherit'],
  })
  test.after(() => child.kill('SIGKILL'))
  const url = `http://127.0.0.1:${port}`
  for (const until = Date.now() + 60_000; !(await fetch(url).catch(() => {})); await sleep(100))
    assert.ok(child.exitCode === null && Date.now() < until, 'The application did not start')
  return url
}

describe('the recipes for web frameworks', { skip: node24.skip }, () => {
  let project
  before(() => {
    // On an older Node, npm would look for older releases that run there.
    process.env.PATH = dirname(node24.path) + delimiter + process.env.PATH
    const packages = Object.values(FRAMEWORKS).flatMap(({ packages }) => packages)
    const types = [...asDeveloped('typescript', '@types/node'), '@types/react']
    project = newProject('web', packClient(), 'react', 'react-dom', ...packages, ...types)
    const { dependencies } = JSON.parse(readFileSync(join(project, 'package.json'), 'utf8'))
    cpSync('test/package/frameworks', project, { recursive: true })
    for (const [name, { recipes }] of Object.entries(FRAMEWORKS)) {
      writeFileSync(join(project, name, 'package.json'), JSON.stringify({ type: 'module', dependencies }))
      for (const recipe of ['web.ts', ...recipes]) {
        const file = join(project, name, recipe)
        mkdirSync(dirname(file), { recursive: true })
        writeFileSync(file, RECIPES.get(recipe))
      }
    }
  })

  it('are all run here, and their types are right', () => {
    const files = Object.entries(FRAMEWORKS).flatMap(([name, { recipes }]) =>
      recipes.map((file) => [name, file]),
    )
    assert.deepEqual([...RECIPES.keys()], ['web.ts', ...files.map(([, file]) => file)])
    const options =
      '--strict --noEmit --skipLibCheck --module preserve --allowImportingTsExtensions --types node'
    run(project, 'node_modules/.bin/tsc', ...options.split(' '), ...files.map((parts) => join(...parts)))
  })

  for (const [name, framework] of Object.entries(FRAMEWORKS)) {
    it(`keep a session under ${name}`, async (test) => {
      const app = join(project, name)
      if (framework.build) run(app, node24.path, ...framework.build)
      const node = await serve(test, app, resolve('dist/apps/cli/src/main.js'))
      const env = { SOJOURN_NODES: node.tcp, MEETING: await meeting(test, 3) }
      const browser = browserOn(await start(test, app, framework.start, env))
      const addThree = (...names) => Promise.all(names.map((name) => browser.post(`/add?name=${name}`)))
      assert.equal(await browser.state(), 'null')

      const login = await framework.login(browser)
      const [theme, sid] = login.headers.getSetCookie().sort().reverse()
      assert.equal(login.status, 303)
      assert.match(theme, /^theme=dark/)
      assert.match(sid, /^sid=[\w.-]+; Path=\/; HttpOnly; SameSite=lax$/i)
      assert.match(login.headers.get('cache-control'), /private|no-store/)

      await addThree('a', 'b', 'c')
      assert.equal(await browser.state(), 'ada a,b,c')
      const [{ userAgent, address, isCurrent }] = await (await browser.send('/devices')).json()
      assert.deepEqual([userAgent, address, isCurrent], ['a laptop', framework.address ?? null, true])

      const beforeLogin = browser.copy()
      await framework.login(browser)
      assert.deepEqual([await browser.state(), await beforeLogin.state()], ['ada a,b,c', 'null'])
      await framework.more?.(browser)

      const beforeLogout = browser.copy()
      const logout = await browser.post('/logout')
      assert.equal(logout.status, 303)
      assert.match(logout.headers.get('set-cookie'), /^sid=; Max-Age=0;/)
      assert.equal(await beforeLogout.state(), 'null')
    })
  }
})
