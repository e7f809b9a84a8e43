// These checks install the packages as a user would, outside the checkout. `npm run test:package` runs them.
import assert from 'node:assert/strict'
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))

export const root = mkdtempSync(join(tmpdir(), 'sojourn-package-'))
process.once('exit', () => rmSync(root, { recursive: true, force: true }))

/** Packages at the versions that the project is developed with. */
export const asDeveloped = (...names) => names.map((name) => `${name}@${devDependencies[name]}`)

/** Another Node than this one. Without it, what needs it is skipped, or fails in CI. */
function otherNode(path, remedy) {
  return {
    path,
    get skip() {
      assert.ok(path || process.env.CI !== 'true', remedy)
      return !path && remedy
    },
  }
}

/** Node changes how it sends a response, which the Express store holds back. */
export const newestNode = otherNode(process.env.NODE_NEWEST, 'Set NODE_NEWEST to the path of the newest Node')

export const node24 = otherNode(
  process.env.NODE_24 ?? (parseInt(process.versions.node) >= 24 ? process.execPath : undefined),
  'Set NODE_24 to the path of Node 24.9 or newer',
)

/** The releases in a range that the registry has now, oldest first. */
export function releasesOf(name, range) {
  const { stdout } = run('.', 'npm', 'view', '--prefer-online', '--json', `${name}@${range}`, 'version')
  return [JSON.parse(stdout)].flat().sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
}

/** Gives what the command wrote to stdout and stderr, and throws unless it ends by itself with status 0. */
export function run(cwd, command, ...args) {
  const result = spawnSync(command, args, { cwd, encoding: 'utf8', timeout: 300_000 })
  const { status, error, stdout, stderr } = result
  assert.equal(status, 0, `${command} ${args.join(' ')}\n${error ?? ''}${stdout}${stderr}`)
  return { stdout, stderr }
}

export function install(cwd, ...packages) {
  run(cwd, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages)
}

function pack(...command) {
  const { stdout } = run('.', 'npm', '--silent', ...command, '--pack-destination', root)
  return join(root, stdout.trim().split('\n').at(-1))
}

export const packClient = () => pack('run', 'pack:client', '--')
/** Packs the present build. The install from git covers the build that npm starts by itself. */
export const packServer = () => pack('pack', '--ignore-scripts')

export function newProject(name, ...packages) {
  const app = join(root, name)
  mkdirSync(app)
  writeFileSync(join(app, 'package.json'), '{ "private": true }')
  install(app, ...packages)
  return app
}

/** Runs the source as a file of the project, and gives what it printed. */
export function runScript(app, file, source) {
  writeFileSync(join(app, file), source)
  return run(app, process.execPath, file).stdout
}

/** Starts a node, by default from the project's own `sojourn-sessions`, for the length of a test. */
export async function serve(test, app, program = 'node_modules/.bin/sojourn') {
  const args = [program, 'serve', '--http-port', '0', '--tcp-port', '0']
  const server = spawn(process.execPath, args, { cwd: app, stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(server, 'exit')
  test.after(() => server.kill('SIGKILL'))
  let listening
  for await (const line of createInterface(server.stdout)) {
    if (line.includes('"msg":"listening"')) listening = JSON.parse(line)
    if (line.includes('"msg":"ready"')) break
  }
  server.stdout.resume()
  assert.ok(listening, 'The node did not start')
  return { http: listening.http, tcp: listening.tcp, stop: () => (server.kill('SIGTERM'), exited) }
}

/** A module that compiles only if each of the entries' names has a type, and prints what kind of value each is. */
export function typedProgram(entries) {
  const names = Object.values(entries).flat()
  return [
    ...Object.entries(entries).map(([entry, names]) => `import { ${names} } from '${entry}'`),
    `type Typed<T> = 0 extends 1 & T ? never : T`,
    ...names.map((name) => `const typed${name}: Typed<typeof ${name}> = ${name}`),
    `// @ts-expect-error: an id is a string\nexport const misuse = (client: SessionClient) => client.get(1)`,
    `console.log([${names.map((name) => `typed${name}`)}].map((each) => typeof each).join())`,
  ].join('\n')
}
