import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'yaml'
import { loadSettings } from '#settings'
import {
  Cli,
  eventually,
  http,
  runCli,
  startNode,
  stopAll,
  tempFolder,
  type ServiceProcess,
} from '../support/processes.js'
import { keyEntry, nestClient, times } from './wire.js'

const HOSTILE = 'eve\u001b[2J\u009b31m\u202e\n'
// eslint-disable-next-line no-control-regex
const UNSAFE = /[\u001b\u009b\u202e]/

let node: ServiceProcess
let apiKey: string
const env = () => ({ SOJOURN_URL: node.url, SOJOURN_API_KEY: apiKey })
const sojourn = (...args: string[]) => runCli(args, { env: env() })
const json = async (...args: string[]) => JSON.parse((await sojourn(...args, '--json')).stdout)
const create = async (body: object) => (await http(node, 'POST /v1/sessions', { apiKey, body })).body

beforeAll(async () => {
  const { stdout } = await runCli(
    'key --application shop --name ops --scopes sessions,admin,audit,events'.split(' '),
  )
  apiKey = /sjk_\S+/.exec(stdout)![0]
  node = await startNode(parse(stdout))
})
afterAll(stopAll)

it('lists, shows and revokes', async () => {
  const [kept, other] = await times(2, () => create({ principal: 'ada', attributes: { cart: { items: 2 } } }))
  expect((await sojourn('list', '--principal', 'ada')).stdout).toMatch(
    new RegExp(`^HANDLE .*PRINCIPAL\n(.*\n)?${kept.handle} .* ada\n`),
  )
  expect((await sojourn('show', kept.handle)).stdout).toMatch(/^cart +\{"items":2\}$/m)

  expect((await sojourn('revoke', '--principal', 'ada', '--except', kept.handle)).stdout).toBe(
    'Ended 1 session.\n',
  )
  expect(await sojourn('show', other.handle)).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/SESSION_NOT_FOUND.*`sojourn history <handle>`/),
  })
  expect(await json('revoke', kept.handle)).toEqual({ ended: 1 })
  expect(await json('list', '--principal', 'ada')).toEqual({ sessions: [], next: null })
})

it('follows pages, and stops quietly when its reader does', async () => {
  const { proxy, send } = nestClient(node)
  await times(5, () =>
    send('batch', { apiKey, calls: Array(250).fill({ method: 'create', principal: 'many' }) }),
  )
  proxy.close()
  const start = await json('list', '--principal', 'many', '--limit', '600')
  const rest = await json('list', '--principal', 'many', '--after', start.next)
  expect([start.sessions.length, rest.sessions.length, rest.next]).toEqual([600, 650, null])

  const cli = new Cli(['list', '--json'], { env: env() })
  cli.child.stdout.destroy()
  expect([await cli.exited, cli.stderr]).toEqual([0, ''])
})

it('tells the status', async () => {
  expect((await sojourn('status')).stdout).toMatch(new RegExp(`api .*${node.tcp} +live`))
  expect((await json('status')).holders[0]).toEqual({
    partition: 0,
    holders: [expect.any(String)],
    warning: null,
  })
  expect(await json('status')).toMatchObject({ ready: true, stats: { application: 'shop' } })
})

it('tells the history, who ended a session, and a past state', async () => {
  const { handle, createdAt } = await create({ principal: 'grace', attributes: { plan: 'free' } })
  await eventually(() => Date.now() > Date.parse(createdAt))
  await sojourn('revoke', handle)
  expect((await json('history', handle, '--order', 'newest')).events).toEqual(
    (await json('history', handle)).events.reverse(),
  )
  expect(await sojourn('history', '--since', '2030-01-31', '--until', '2030-01-31')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/until.* is exclusive/),
  })
  expect((await sojourn('history', handle)).stdout).toMatch(
    /created[^]*invalidated +grace +revoked by ops\n$/,
  )
  expect(
    (await json('history', '--principal', 'grace', '--type', 'created,invalidated')).events,
  ).toHaveLength(2)
  expect((await json('show', handle, '--at', createdAt)).attributes).toEqual({ plan: 'free' })
})

it('dates an expiry at its deadline, and says when it was noticed', async () => {
  const tail = new Cli(['tail', '--type', 'expired'], { env: env() })
  await eventually(() => tail.stderr.includes('Following'))
  const { id, handle, expiresAt } = await create({ maxLifetimeSeconds: 0.1 })
  await eventually(() => Date.now() > Date.parse(expiresAt))
  await http(node, 'GET /v1/session', { apiKey, id })
  await eventually(() => tail.stdout.includes(handle))
  await tail.signal('SIGINT')
  const { at } = (await json('history', handle)).events.at(-1)
  for (const text of [tail.stdout, (await sojourn('history', handle)).stdout])
    expect(text).toMatch(
      new RegExp(`^${expiresAt} +${handle} +expired .* lifetime \\(noticed at ${at}\\)$`, 'm'),
    )
})

it('names the key behind each event, an amendment, a replaced session and a secret note', async () => {
  const tail = new Cli(['tail'], { env: env() })
  await eventually(() => tail.stderr.includes('Following'))
  const old = await create({})
  const { handle } = await create({ principal: 'hal', replaces: old.id, notes: { accessToken: 'hush' } })
  await http(node, 'PATCH /v1/sessions?principal=hal', { apiKey, body: { set: { role: 'guest' } } })
  await eventually(() => tail.stdout.includes('guest') && tail.stdout.includes('replaced by ops\n'))
  await tail.signal('SIGINT')
  for (const text of [tail.stdout, (await sojourn('history', handle)).stdout]) {
    expect(text).toContain(`replaces ${old.handle} by ops\n`)
    expect(text).toContain('accessToken (secret) by ops\n')
    expect(text).toContain('role = "guest" amended by ops\n')
  }
  expect((await sojourn('show', handle)).stdout).toMatch(/^NOTE +VALUE\naccessToken +\(secret\)$/m)
})

it('tails events, and misses none while the node restarts', async () => {
  const tail = new Cli(['tail', '--type', 'created', '--json'], { env: env() })
  await eventually(() => tail.stderr.includes('Following'))
  const before = await create({})
  await eventually(() => tail.stdout.includes(before.handle))
  tail.child.kill('SIGSTOP')
  await node.restart()
  const after = await create({})
  tail.child.kill('SIGCONT')

  await eventually(() => tail.stdout.includes(after.handle))
  await tail.signal('SIGINT')
  const handles = tail.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).handle)
  expect(handles).toEqual([before.handle, after.handle])
})

it('tails its position while only other events happen', async () => {
  const tail = new Cli(['tail', '--type', 'expired', '--positions'], { env: env() })
  const lines = () => tail.stdout.split('\n').slice(0, -1)
  await eventually(() => lines().length === 1)
  await create({})
  await eventually(() => lines().length === 2)
  await tail.signal('SIGINT')
  const [start, later] = lines().map((line) => JSON.parse(line))
  expect(later).toEqual({ cursor: expect.any(String) })
  expect(later).not.toEqual(start)
})

it("sends none of a session's escape codes to the terminal", async () => {
  const { handle } = await create({ principal: HOSTILE, attributes: { [HOSTILE]: HOSTILE } })
  for (const args of [
    ['list', '--principal', HOSTILE],
    ['show', handle],
    ['history', handle],
  ]) {
    for (const { stdout } of await Promise.all([sojourn(...args), sojourn(...args, '--json')])) {
      expect(stdout).toContain('eve\\u001b')
      expect(stdout).not.toMatch(UNSAFE)
    }
  }
  expect((await json('show', handle)).principal).toBe(HOSTILE)
})

it.each([
  [['list', '--api-key', 'wrong'], 'UNAUTHENTICATED'],
  [['list', '--url', 'ftp://127.0.0.1'], '--url'],
  [['list', '--created-before', 'yesterday'], 'ISO 8601'],
  [['list', '--limit', '0'], '--limit'],
  [['revoke'], 'say what to revoke'],
  [['revoke', '--principal', ''], '"principal"'],
  [['show', '..'], '32 hexadecimal digits'],
  [['tail', '--after', 'nonsense'], 'after'],
  [['key', '--scopes', 'root'], 'sessions, verify, admin, audit, events'],
])('fails in one line: %j', async (args, cause) => {
  const { code, stdout, stderr } = await sojourn(...args)
  expect({ code, stdout, lines: stderr.trim().split('\n') }).toEqual({
    code: 1,
    stdout: '',
    lines: [expect.stringContaining(cause)],
  })
})

it.each(['web', 'null', '-'])('prints a key with settings that load, for the name %s', async (name) => {
  const { stdout } = await runCli(['key', `--application=${name}`, `--name=${name}`])
  const file = join(tempFolder(), 'sojourn.yaml')
  writeFileSync(file, stdout)
  expect(loadSettings({ file }).applications[name]!.keys).toEqual([
    { ...keyEntry(/sjk_\S+/.exec(stdout)![0], 'sessions', 'admin'), name },
  ])
})

it('says so when no node runs', async () => {
  await node.stop()
  expect(await sojourn('status')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`cannot reach ${node.url}`),
  })
})
