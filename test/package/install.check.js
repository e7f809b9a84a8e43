// Installs the package as a user would, outside the checkout. Run by `npm run test:package`.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { after, before, describe, it } from 'node:test'
import { pathToFileURL } from 'node:url'

const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
const FRAMEWORKS = [
  ...['express', 'express-session', '@fastify/session', '@fastify/cookie'],
  ...['typescript', '@types/node', '@types/express', '@types/express-session'],
].map((name) => `${name}@${devDependencies[name]}`)

const ENTRIES = {
  'sojourn-sessions': ['SessionClient', 'SojournError'],
  'sojourn-sessions/node': ['openNode'],
  'sojourn-sessions/express': ['SojournStore'],
  'sojourn-sessions/fastify': ['sojourn'],
  'sojourn-sessions/nest': ['SojournModule', 'SessionGuard', 'CurrentSession', 'OnSessionEvent'],
  'sojourn-sessions/projections': ['runProjection'],
}

const root = mkdtempSync(join(tmpdir(), 'sojourn-package-'))
after(() => rmSync(root, { recursive: true, force: true }))

function run(cwd, command, ...args) {
  try {
    return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe', timeout: 600_000 })
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error })
  }
}
const install = (cwd, ...packages) =>
  run(cwd, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages)

function tarball() {
  return join(root, run('.', 'npm', 'pack', '--silent', '--pack-destination', root).trim().split('\n').at(-1))
}

/** A repository of the working tree, so that what is tested need not have been committed. */
function gitUrl() {
  const repository = join(root, 'repository')
  for (const file of run('.', 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split(
    '\0',
  )) {
    if (existsSync(file)) cpSync(file, join(repository, file))
  }
  const git = (...args) =>
    run(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args)
  git('init', '--quiet')
  git('add', '.')
  git('commit', '--quiet', '--message', 'The working tree')
  return `git+${pathToFileURL(repository)}`
}

for (const source of [tarball, gitUrl]) {
  describe(`installed from a ${source.name}`, () => {
    const app = join(root, source.name)
    const node = (file, script) => {
      writeFileSync(join(app, file), script)
      return run(app, process.execPath, file)
    }

    before(() => {
      mkdirSync(app)
      writeFileSync(join(app, 'package.json'), '{ "private": true }')
      install(app, source())
    })

    it('serves, with no optional peer, to a client that loads neither Kafka, LevelDB nor Nest', async (test) => {
      assert.ok(!existsSync(join(app, 'node_modules/express-session')))
      const options = { cwd: app, stdio: ['ignore', 'pipe', 'inherit'] }
      const server = spawn(
        'node_modules/.bin/sojourn',
        ['serve', '--http-port', '0', '--tcp-port', '0'],
        options,
      )
      const exited = once(server, 'exit')
      test.after(() => server.kill('SIGKILL'))
      let listening
      for await (const line of createInterface(server.stdout)) {
        if (line.includes('"msg":"listening"')) listening = JSON.parse(line)
        if (line.includes('"msg":"ready"')) break
      }
      server.stdout.resume()

      const hook = `export function resolve(name, context, next) {
        if (/kafkajs|level|^@nestjs/.test(name)) throw new Error('loaded ' + name)
        return next(name, context)
      }`
      const script = `import { register } from 'node:module'
        register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)})
        const { SessionClient } = await import('sojourn-sessions')
        const sessions = new SessionClient({ nodes: ['${listening.tcp}'] })
        console.log((await sessions.create({ principal: 'ada' })).principal)
        await import('sojourn-sessions/node').catch(() => console.log('the hook works'))`
      assert.equal(node('client.mjs', script), 'ada\nthe hook works\n')
      assert.match(await (await fetch(listening.http)).text(), /<html/i)

      server.kill('SIGTERM')
      assert.deepEqual(await exited, [0, null])
    })

    it('loads every entry point with its types, from ESM and from CommonJS', () => {
      install(app, ...FRAMEWORKS)
      const names = Object.values(ENTRIES).flat()
      const program = [
        ...Object.entries(ENTRIES).map(([entry, names]) => `import { ${names} } from '${entry}'`),
        `type Typed<T> = 0 extends 1 & T ? never : T`,
        ...names.map((name) => `const typed${name}: Typed<typeof ${name}> = ${name}`),
        `// @ts-expect-error: an id is a string\nexport const misuse = (client: SessionClient) => client.get(1)`,
        `console.log([${names.map((name) => `typed${name}`)}].map((each) => typeof each).join())`,
      ].join('\n')
      for (const file of ['esm.mts', 'common.cts']) writeFileSync(join(app, file), program)
      run(
        app,
        'node_modules/.bin/tsc',
        '--strict',
        '--module',
        'nodenext',
        '--types',
        'node',
        'esm.mts',
        'common.cts',
      )

      assert.match(readFileSync(join(app, 'common.cjs'), 'utf8'), /require\("sojourn-sessions"\)/)
      for (const file of ['esm.mjs', 'common.cjs']) {
        assert.equal(run(app, process.execPath, file).trim(), names.map(() => 'function').join())
      }
    })
  })
}
