import assert from 'node:assert/strict'
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { before, describe, it } from 'node:test'
import { asDeveloped, install, newProject, packClient, run, runScript, typedProgram } from './support.js'

const tarball = packClient()

const PLAIN_ENTRIES = {
  'sojourn-client': ['SessionClient', 'SojournError'],
  'sojourn-client/testing': ['openTestNode'],
  'sojourn-client/web': ['WebSessions'],
}

const ALL_ENTRIES = {
  ...PLAIN_ENTRIES,
  'sojourn-client/express': ['SojournStore'],
  'sojourn-client/fastify': ['sojourn'],
  'sojourn-client/nest': ['SojournModule', 'SessionGuard', 'CurrentSession', 'OnSessionEvent'],
}

/** TypeScript's options and the files to compile, for each `moduleResolution`. */
const RESOLUTIONS = {
  node10: ['--module', 'commonjs', '--moduleResolution', 'node10', '--esModuleInterop', 'program.ts'],
  node16: ['--module', 'node16', 'program.mts', 'program.cts'],
  bundler: ['--module', 'esnext', '--moduleResolution', 'bundler', 'program.ts'],
}

/** The libraries' declarations are checked too, since `skipLibCheck` is off unless it is asked for. */
function typeCheck(app, entries, options) {
  for (const extension of ['ts', 'mts', 'cts'])
    writeFileSync(join(app, `program.${extension}`), typedProgram(entries))
  run(
    app,
    'node_modules/.bin/tsc',
    '--strict',
    '--noEmit',
    '--target',
    'es2021',
    '--lib',
    'es2021',
    ...options,
  )
}

it('sojourn-client passes publint and Are the Types Wrong', () => {
  run('.', 'node_modules/.bin/publint', '--strict', tarball)
  run('.', 'node_modules/.bin/attw', tarball, '--no-definitely-typed')
})

describe('sojourn-client, installed with no framework', () => {
  let app
  before(() => void (app = newProject('alone', tarball)))

  it('is one package of less than 5 MB, with no native code', () => {
    const modules = join(app, 'node_modules')
    assert.deepEqual(readdirSync(modules), ['.package-lock.json', 'sojourn-client'])
    const files = readdirSync(modules, { recursive: true })
    assert.deepEqual(
      files.filter((file) => /\.(node|wasm|gyp)$/.test(file)),
      [],
    )
    assert.ok(files.reduce((bytes, file) => bytes + statSync(join(modules, file)).size, 0) < 5e6)
  })

  it('carries the licence of each package that it has code from', () => {
    const dist = join(app, 'node_modules/sojourn-client/dist')
    const code = readdirSync(dist, { recursive: true })
      .filter((file) => /\.c?js$/.test(file))
      .map((file) => readFileSync(join(dist, file), 'utf8'))
    const regions = code.join('\n').matchAll(/^\/\/.*node_modules\/((?:@[^/]+\/)?[^/]+)/gm)
    const bundled = new Set([...regions].map(([, name]) => name))
    assert.ok(bundled.has('zod'))
    const notices = readFileSync(join(dist, 'LICENSES.txt'), 'utf8')
    for (const name of bundled) assert.ok(notices.includes(`---\n\n${name} `), name)
  })

  for (const [file, load] of Object.entries({ 'node.mjs': 'await import', 'node.cjs': 'require' })) {
    it(`runs a test node that opens no port and no folder, by ${load}`, () => {
      const script = `(async () => {
        const { openTestNode } = ${load}('sojourn-client/testing')
        const node = await openTestNode({ maxInactiveSeconds: 60 })
        const { id } = await node.create({ principal: 'ada' })
        console.log((await node.get(id)).principal)
        await node.advance(60_000)
        console.log(await node.get(id), process.getActiveResourcesInfo().filter((name) => /TCP/.test(name)))
        await node.close()
      })()`
      writeFileSync(join(app, file), script)
      // Under Node's permission model, a write to any folder throws, and so does loading native code.
      const permission = process.allowedNodeEnvironmentFlags.has('--permission') ? '' : 'experimental-'
      const { stdout } = run(app, process.execPath, `--${permission}permission`, '--allow-fs-read=*', file)
      assert.equal(stdout, 'ada\nnull []\n')
    })
  }

  it('serves web requests, by import and by require', () => {
    for (const load of ['await import', 'require']) {
      const script = `(async () => {
        const sessions = await (${load}('sojourn-client/testing')).openTestNode()
        const web = new (${load}('sojourn-client/web')).WebSessions({ sessions })
        const response = await web.handle(new Request('http://localhost'), (session) => {
          session.login('ada')
          return new Response('in')
        })
        console.log(await response.text(), (await web.read(response.headers.get('set-cookie'))).principal)
      })()`
      assert.equal(runScript(app, 'web.cjs', script), 'in ada\n')
    }
  })

  it('stays alive for a listener of a test node, but not for a node that was left open', () => {
    const script = `import { openTestNode } from 'sojourn-client/testing'
      const node = await openTestNode()
      const stream = node.events({ type: ['created'], group: 'listeners' })
      await stream.ready
      setTimeout(() => node.create(), 200).unref()
      for await (const { type } of stream) {
        console.log(type)
        break
      }`
    assert.equal(runScript(app, 'left-open.mjs', script), 'created\n')
  })

  it('has one SojournError across its two formats', () => {
    const script = `import { createRequire } from 'node:module'
      import * as imported from 'sojourn-client'
      const required = createRequire(import.meta.url)('sojourn-client')
      console.log(
        new imported.SojournError('UNAVAILABLE', '') instanceof required.SojournError,
        new required.SojournError('UNAVAILABLE', '') instanceof imported.SojournError,
        new Error() instanceof imported.SojournError,
      )`
    assert.equal(runScript(app, 'errors.mjs', script), 'true true false\n')
  })

  it('has types that need no framework, under TypeScript 5 and 6', () => {
    install(app, 'typescript@5', ...asDeveloped('@types/node'))
    for (const options of Object.values(RESOLUTIONS)) typeCheck(app, PLAIN_ENTRIES, options)
    // Version 6 no longer includes `@types/node` unless something asks for it.
    install(app, ...asDeveloped('typescript'))
    typeCheck(app, PLAIN_ENTRIES, RESOLUTIONS.node16)
  })
})

it('sojourn-client traces its calls with the SDK of the application, by require and by import', () => {
  const app = newProject(
    'traced',
    tarball,
    ...asDeveloped('@opentelemetry/api', '@opentelemetry/sdk-trace-base'),
  )
  for (const load of ['require', 'await import']) {
    const script = `(async () => {
      const { openTestNode } = ${load}('sojourn-client/testing')
      const { trace } = ${load}('@opentelemetry/api')
      const sdk = ${load}('@opentelemetry/sdk-trace-base')
      const exporter = new sdk.InMemorySpanExporter()
      trace.setGlobalTracerProvider(new sdk.BasicTracerProvider({ spanProcessors: [new sdk.SimpleSpanProcessor(exporter)] }))
      const node = await openTestNode()
      await node.create()
      await node.close()
      console.log(exporter.getFinishedSpans().map(({ name }) => name).join())
    })()`
    assert.equal(runScript(app, 'traced.cjs', script), 'sojourn.create\n')
  }
})

describe('sojourn-client, installed with every framework', () => {
  const frameworks = [
    ...['@nestjs/common@11', '@nestjs/core@11', 'fastify@5', 'typescript@5'],
    ...asDeveloped('@fastify/session', '@fastify/cookie', 'express', 'express-session'),
    ...asDeveloped('@types/node', '@types/express', '@types/express-session'),
  ]
  let app
  before(() => void (app = newProject('frameworks', tarball, ...frameworks)))

  for (const [resolution, options] of Object.entries(RESOLUTIONS)) {
    it(`has types for every entry under ${resolution}`, () => typeCheck(app, ALL_ENTRIES, options))
  }
})
