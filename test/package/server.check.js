import assert from 'node:assert/strict'
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { before, describe, it } from 'node:test'
import { pathToFileURL } from 'node:url'
import {
  asDeveloped,
  install,
  newProject,
  packServer,
  root,
  run,
  runScript,
  serve,
  typedProgram,
} from './support.js'

const FRAMEWORKS = asDeveloped(
  ...['express', 'express-session', '@fastify/session', '@fastify/cookie'],
  ...['typescript', '@types/node', '@types/express', '@types/express-session'],
)

const ENTRIES = {
  'sojourn-sessions': ['SessionClient', 'SojournError'],
  'sojourn-sessions/node': ['openNode'],
  'sojourn-sessions/express': ['SojournStore'],
  'sojourn-sessions/fastify': ['sojourn'],
  'sojourn-sessions/nest': ['SojournModule', 'SessionGuard', 'CurrentSession', 'OnSessionEvent'],
  'sojourn-sessions/web': ['WebSessions'],
  'sojourn-sessions/projections': ['runProjection'],
  'sojourn-sessions/testing': ['openTestNode'],
}

/** A repository of the working tree, so that what is tested need not have been committed. */
function gitUrl() {
  const repository = join(root, 'repository')
  const { stdout } = run('.', 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard')
  for (const file of stdout.split('\0')) if (existsSync(file)) cpSync(file, join(repository, file))
  const git = (...args) =>
    run(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args)
  git('init', '--quiet')
  git('add', '.')
  git('commit', '--quiet', '--message', 'The working tree')
  return `git+${pathToFileURL(repository)}`
}

it('sojourn-sessions passes publint, and its client entries pass Are the Types Wrong', () => {
  const tarball = packServer()
  run('.', 'node_modules/.bin/publint', '--strict', tarball)
  const esmOnly = ['node', 'projections']
  run('.', 'node_modules/.bin/attw', tarball, '--no-definitely-typed', '--exclude-entrypoints', ...esmOnly)
})

for (const [name, source] of Object.entries({ tarball: packServer, git: gitUrl })) {
  describe(`sojourn-sessions, installed from ${name}`, () => {
    let app
    before(() => void (app = newProject(name, source())))

    it('serves, with no optional peer, to a client that loads neither Kafka, LevelDB nor Nest', async (test) => {
      assert.ok(!existsSync(join(app, 'node_modules/express-session')))
      const node = await serve(test, app)

      const hook = `export function resolve(name, context, next) {
        if (/kafkajs|level|^@nestjs|^rxjs/.test(name)) throw new Error('loaded ' + name)
        return next(name, context)
      }`
      const script = `import { register } from 'node:module'
        register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)})
        const { SessionClient } = await import('sojourn-sessions')
        await import('sojourn-sessions/web')
        const sessions = new SessionClient({ nodes: ['${node.tcp}'] })
        console.log((await sessions.create({ principal: 'ada' })).principal)
        await import('sojourn-sessions/node').catch(() => console.log('the hook works'))`
      assert.equal(runScript(app, 'client.mjs', script), 'ada\nthe hook works\n')
      assert.match(await (await fetch(node.http)).text(), /<html/i)
      assert.deepEqual(await node.stop(), [0, null])
    })

    it('loads every entry point with its types, from ESM and from CommonJS', () => {
      install(app, ...FRAMEWORKS)
      const files = ['esm.mts', 'common.cts']
      for (const file of files) writeFileSync(join(app, file), typedProgram(ENTRIES))
      run(app, 'node_modules/.bin/tsc', '--strict', '--module', 'nodenext', '--types', 'node', ...files)

      assert.match(readFileSync(join(app, 'common.cjs'), 'utf8'), /require\("sojourn-sessions"\)/)
      const kinds = Object.values(ENTRIES).flatMap((names) => names.map(() => 'function'))
      for (const file of ['esm.mjs', 'common.cjs']) {
        assert.equal(run(app, process.execPath, file).stdout.trim(), kinds.join())
      }
    })
  })
}
