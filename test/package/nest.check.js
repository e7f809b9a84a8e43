// The files in `specs` are copied into projects that `nest new` has made, and run by their own `npm test`.
import assert from 'node:assert/strict'
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join, resolve } from 'node:path'
import { before, describe, it } from 'node:test'
import { asDeveloped, install, node24, packClient, packServer, root, run, serve } from './support.js'

const [client, server] = [packClient(), packServer()]

const cli = (version) => ['npx', '--yes', '--prefer-offline', `@nestjs/cli@${version}`]
const ourCli = [resolve('node_modules/.bin/nest')]

const PROJECTS = [
  { name: 'nest-10', nest: cli(10) },
  { name: 'nest-11', nest: cli(11) },
  {
    name: 'nest-12-cjs',
    nest: ourCli,
    flags: ['--type', 'cjs'],
    // Nest 12 is ESM, and jest can `require` that only from Node 24.9.
    node: node24.path,
    skip: node24.skip,
  },
  { name: 'nest-12-esm', nest: ourCli, flags: ['--type', 'esm'], vitest: true },
]

/** Half of a new project's packages, and no test runs them. */
const UNUSED_TOOLS = /lint|prettier|loader|coverage|^@nestjs\/(cli|schematics|mau)$/

function nestNew({ name, nest, flags = [] }) {
  run(root, ...nest, 'new', name, '--skip-install', '--skip-git', '--package-manager', 'npm', ...flags)
  const file = join(root, name, 'package.json')
  const manifest = JSON.parse(readFileSync(file, 'utf8'))
  for (const tool of Object.keys(manifest.devDependencies))
    if (UNUSED_TOOLS.test(tool)) delete manifest.devDependencies[tool]
  // So that the specs can try both adapters. Nest 10's brings Fastify 4.
  manifest.dependencies['@nestjs/platform-fastify'] = manifest.dependencies['@nestjs/platform-express']
  writeFileSync(file, JSON.stringify(manifest))
  return dirname(file)
}

for (const { node = process.execPath, skip, vitest, ...project } of PROJECTS) {
  describe(`a new ${project.name} project`, { skip }, () => {
    let app
    // Sojourn comes second, as it does for a user, so the lock file already holds the project's Nest.
    before(() => install((app = nestNew(project))))

    function passes(specs, ...variables) {
      for (const spec of specs) cpSync(`test/package/specs/${spec}.ts`, join(app, `src/${spec}.spec.ts`))
      const path = `PATH=${dirname(node)}${delimiter}${process.env.PATH}`
      const flags = vitest ? [] : ['--detectOpenHandles']
      const { stdout, stderr } = run(app, 'env', path, ...variables, 'npm', 'test', '--', ...flags, ...specs)
      assert.doesNotMatch(stdout + stderr, /open handle|did not exit|console\.(warn|error)/)
    }

    it('takes sojourn-client, and tests with it', () => {
      install(app, client)
      assert.ok(!existsSync(join(app, 'node_modules/@nestjs/microservices')))
      passes(['module', 'test-node'])
    })

    it('takes sojourn-sessions too, which serves from there and shares its tokens', async (test) => {
      install(app, server, ...asDeveloped('express-session', '@types/express-session'))
      passes(['both-packages', 'microservice'], `SOJOURN_NODE=${(await serve(test, app)).tcp}`)
    })

    // With `isolatedModules`, which Nest sets from version 11, a test run checks no types.
    it('compiles those specs', () => {
      run(app, 'node_modules/.bin/tsc', '--noEmit', '--incremental', 'false')
    })
  })
}
