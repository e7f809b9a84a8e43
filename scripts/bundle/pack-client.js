// Makes the tarball of `sojourn-client` from the bundled client. Its arguments are passed to `npm pack`.
import { spawnSync } from 'node:child_process'
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { CLIENT_ENTRIES, CLIENT_FOLDER } from './client.js'
import { CLIENT_PEERS, manifest } from './manifest.js'

const entries = Object.keys(CLIENT_ENTRIES)
const mapOf = (keys, entryFor) => Object.fromEntries(keys.map(entryFor))

const clientManifest = {
  name: 'sojourn-client',
  version: manifest.version,
  description:
    "Sojourn's client for Nest, Express, Fastify and web frameworks, with a node in memory for tests",
  keywords: manifest.keywords,
  type: 'module',
  engines: manifest.engines,
  exports: {
    ...mapOf(entries, (name) => [
      name === 'index' ? '.' : `./${name}`,
      {
        import: { types: `./dist/${name}.d.ts`, default: `./dist/${name}.js` },
        require: { types: `./dist/${name}.d.cts`, default: `./dist/${name}.cjs` },
      },
    ]),
    './package.json': './package.json',
  },
  // For TypeScript's `node10` resolution, which `module: commonjs` implies and which does not read `exports`.
  main: './dist/index.cjs',
  types: './dist/index.d.cts',
  typesVersions: { '*': mapOf(entries.slice(1), (name) => [name, [`./dist/${name}.d.cts`]]) },
  peerDependencies: CLIENT_PEERS,
  peerDependenciesMeta: mapOf(Object.keys(CLIENT_PEERS), (name) => [name, { optional: true }]),
}

const folder = mkdtempSync(join(tmpdir(), 'sojourn-client-'))
try {
  cpSync(CLIENT_FOLDER, join(folder, 'dist'), { recursive: true })
  cpSync('libs/client/README.md', join(folder, 'README.md'))
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(clientManifest, null, 2)}\n`)
  const { status } = spawnSync(
    process.execPath,
    [process.env.npm_execpath, 'pack', folder, ...process.argv.slice(2)],
    {
      stdio: 'inherit',
    },
  )
  process.exitCode = status ?? 1
} finally {
  rmSync(folder, { recursive: true })
}
