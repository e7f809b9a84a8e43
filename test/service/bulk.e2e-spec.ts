import { once } from 'node:events'
import { createServer, request } from 'node:http'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { jest } from '@jest/globals'
import { SessionClient } from '#client'
import { startSessionApi } from '#session-api'
import { parseSettings } from '#settings'
import { Call } from '../../libs/engine/src/calls/call.js'
import { Barrier } from '../../libs/engine/src/partition/barrier.js'
import { Partition } from '../../libs/engine/src/partition/partition.js'
import type { Service } from '../../libs/host/src/service.js'
import { button, describeBrowser, shows, visit } from '../support/chromium.js'
import { HttpSessions } from '../support/http-sessions.js'
import { silent } from '../support/kafka.js'
import { http, runCli, stopAll, tempFolder } from '../support/processes.js'
import { refusal, ScriptedNode } from '../support/scripted-node.js'
import { nestClient, times } from './wire.js'

const patience = { timeoutMs: 30_000, silenceMs: 30_000, connectTimeoutMs: 30_000 }
const ada = { principal: 'ada' }
const { commit } = Partition.prototype
const { pass } = Barrier.prototype

let node: Service & { tcp: string }
let client: SessionClient

beforeEach(async () => {
  const settings = parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0, partitions: 2 })
  node = (await startSessionApi(settings, silent)) as typeof node
  await node.ready()
  client = new SessionClient({ nodes: [node.tcp], ...patience })
})

afterEach(async () => {
  jest.restoreAllMocks()
  await client.close()
  await node.close()
  await stopAll()
})

const logIn = (count: number) => times(count, () => client.create({ ...ada, attributes: { n: 0, list: [] } }))
const everyonesAttributes = async () =>
  (await client.find({ ...ada, limit: 1000 })).sessions.map(({ attributes }) => attributes)

/** Every call finds its time all but used up, so it does the least that it can. */
const shortOfTime = () => jest.spyOn(Call.prototype, 'remainingMs', 'get').mockReturnValue(0.001)

/** Commits apply at once, and their verdicts wait for `delay`. */
const slowVerdicts = (delay: () => Promise<unknown>) =>
  jest.spyOn(Partition.prototype, 'commit').mockImplementation(function (this: Partition, ...args) {
    return commit.apply(this, args).finally(delay)
  })

const stoppedAt = (next: string) => ({
  error: { code: 'OUTCOME_UNKNOWN', message: 'stopped', progress: { count: 7, next } },
})

describe('a revoke that outlasts its deadline', () => {
  it('says how many it ended and to repeat it, over HTTP and TCP', async () => {
    await logIn(600)
    slowVerdicts(() => sleep(150))
    const { status, body } = await http(node, 'DELETE /v1/sessions?all=true&timeoutMs=2000')
    const { count } = body.progress
    expect([status, body.code]).toEqual([504, 'OUTCOME_UNKNOWN'])
    expect(body.detail).toMatch(`${count} sessions were ended so far. Repeat the call`)
    expect(body.detail).not.toMatch('command id')
    expect(await client.count()).toBe(600 - count)

    const nest = nestClient(node)
    const error = await nest.send('revoke', { all: true, timeoutMs: 2000 }).catch((error) => error)
    nest.proxy.close()
    expect(error).toMatchObject({
      code: 'OUTCOME_UNKNOWN',
      message: expect.stringMatching('Repeat the call'),
    })
    jest.restoreAllMocks()
    const rest = await http(node, `DELETE /v1/sessions?all=true&after=${error.progress.next}`)
    expect(rest.body).toEqual({ ended: 600 - count })
    expect(await client.count()).toBe(0)
  })

  it('is finished by the client', async () => {
    await logIn(400)
    const spared = await client.create({ principal: 'bob' })
    slowVerdicts(() => sleep(150))
    expect(await client.revoke({ all: true, except: spared.handle }, { timeoutMs: 2000 })).toEqual({
      ended: 400,
    })
    expect(await client.count()).toBe(1)
  })

  it('gets through sessions that do not match, however many calls that takes', async () => {
    await logIn(1500)
    await client.create({ attributes: { n: 1 } })
    shortOfTime()
    const filter = { attribute: 'n', value: 1 }
    const { body } = await http(node, 'DELETE /v1/sessions?attribute=n&value=2')
    expect(body).toMatchObject({ code: 'UNAVAILABLE', progress: { count: 0 } })
    expect(body.progress.next).not.toMatch(/[0-9a-f]{32}/)
    await expect(client.revoke(filter, { after: body.progress.next })).rejects.toThrow('is not a cursor')
    expect(await client.revoke(filter)).toEqual({ ended: 1 })
  })

  it('hears how far a busy node came, though that is told after the deadline', async () => {
    const busy = await new ScriptedNode().listen()
    const caller = new SessionClient({ nodes: [busy.address], ...patience })
    await caller.count()
    busy.script = async ({ after, timeoutMs }) =>
      after ? { result: { ended: 9 } } : sleep(timeoutMs + 200, stoppedAt('a'))
    expect(await caller.revoke(ada, { timeoutMs: 500 })).toEqual({ ended: 9 })
    await Promise.all([caller.close(), busy.close()])
  })

  it('is given up when the client closes, with how far it came', async () => {
    const away = await new ScriptedNode().listen()
    const caller = new SessionClient({ nodes: [away.address], ...patience })
    away.script = () => (void caller.close(), stoppedAt('a'))
    await expect(caller.revoke(ada)).rejects.toMatchObject({ progress: { count: 7, next: 'a' } })
    await away.close()
  })

  it('is finished by the command line, past a call that got nowhere', async () => {
    await logIn(100)
    shortOfTime()
    let commits = 0
    let failures = 4
    jest.spyOn(Barrier.prototype, 'pass').mockImplementation(async function (this: Barrier, ...args) {
      if (commits > 0 && failures-- > 0) throw args[1].failure('the log is away')
      return pass.apply(this, args)
    })
    slowVerdicts(async () => commits++)
    const { stdout } = await runCli(['revoke', '--principal', 'ada', '--url', node.url])
    expect([stdout, failures < 0]).toEqual(['Ended 100 sessions.\n', true])
  })

  it('is finished by the command line', async () => {
    await logIn(100)
    shortOfTime()
    const { stdout } = await runCli(['revoke', '--principal', 'ada', '--url', node.url])
    expect(stdout).toBe('Ended 100 sessions.\n')
  })

  describeBrowser('in the console', () => {
    it('is finished', async () => {
      await logIn(100)
      const page = await visit(`${node.url}/#/sessions?principal=ada`)
      await button(page, 'Revoke all sessions').click()
      shortOfTime()
      await button(page.getByRole('dialog'), 'Revoke all').click()
      await shows(page.locator('body'), 'Revoked 100 sessions.')
    })
  })

  it('says how far it came if no node is left', async () => {
    const failing = await new ScriptedNode().listen()
    const progress = { count: 7, next: 'the-cursor' }
    failing.script = ({ after }) =>
      after ? refusal('UNAVAILABLE') : { error: { code: 'OUTCOME_UNKNOWN', message: 'stopped', progress } }
    const stranded = new SessionClient({ nodes: [failing.address], timeoutMs: 2000 })
    await expect(stranded.revoke(ada)).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN', progress })
    await Promise.all([stranded.close(), failing.close()])
  })
})

describe('a bulk change whose answer is lost', () => {
  it.each([
    ['revoke', 'Ended 100 sessions.'],
    ['erase', 'Erased 100 sessions.'],
  ])('is counted whole by `sojourn %s`', async (command, told) => {
    await logIn(100)
    const hurry = shortOfTime().mockReturnValue(0)
    let lost = 0
    // Once a call has stopped part-way, the next has time for all the rest, and its answer never arrives.
    const proxy = createServer((incoming, outgoing) => {
      const { url, method, headers } = incoming
      const forwarded = request(node.url + url, { method, headers }, async (answer) => {
        if (answer.statusCode === 200 && lost++ === 0) return void (answer.resume(), outgoing.destroy())
        if ((await client.count()) < 100) hurry.mockRestore()
        answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers))
      })
      incoming.pipe(forwarded)
    }).listen(0, '127.0.0.1')
    try {
      await once(proxy, 'listening')
      const url = `127.0.0.1:${(proxy.address() as AddressInfo).port}`
      const { stdout } = await runCli([command, '--principal', 'ada', '--url', url])
      expect([stdout, lost]).toEqual([expect.stringContaining(told), 2])
    } finally {
      proxy.close().closeAllConnections()
    }
  })
})

describe('an amend that outlasts its deadline', () => {
  it.each(['TCP', 'HTTP'])('reaches each session once, over %s', async (transport) => {
    await logIn(100)
    shortOfTime()
    const sessions = transport === 'TCP' ? client : new HttpSessions(node.url, 'any')
    const changes = { increment: { n: 1 }, append: { list: ['x'] } }
    const amending = sessions.amend(ada, changes)
    changes.append.list.push('too late')
    expect(await amending).toEqual({ amended: 100 })
    jest.restoreAllMocks()
    expect(await everyonesAttributes()).toEqual(Array(100).fill({ n: 1, list: ['x'] }))
  })

  it('applies once what was still in flight at the deadline', async () => {
    await logIn(100)
    let commits = 0
    slowVerdicts(() => sleep(++commits === 20 ? 3000 : 0))
    const request = { body: { increment: { n: 1 } }, headers: { 'idempotency-key': 'once' } }
    const { body } = await http(node, 'PATCH /v1/sessions?principal=ada&timeoutMs=2000', request)
    expect(body.detail).toMatch(/the deadline passed.*amended so far/)
    const amended = (await everyonesAttributes()).filter(({ n }) => n === 1)
    expect(amended.length).toBeGreaterThan(body.progress.count)

    const rest = await http(node, `PATCH /v1/sessions?principal=ada&after=${body.progress.next}`, request)
    expect(rest.body).toEqual({ amended: 100 })
    expect(await everyonesAttributes()).toEqual(Array(100).fill({ n: 1, list: [] }))
  })

  it('goes on past calls that get nowhere, and tells the node how old the first of them is', async () => {
    const busy = await new ScriptedNode().listen()
    const caller = new SessionClient({ nodes: [busy.address], ...patience })
    busy.script = ({ after, elapsedMs = 0 }) => {
      if (!after) return stoppedAt('a')
      return elapsedMs < 2500 ? refusal('OUTCOME_UNKNOWN') : { result: { amended: 9 } }
    }
    expect(await caller.amend(ada, { increment: { n: 1 } }, { timeoutMs: 1000 })).toEqual({ amended: 9 })
    expect(new Set(busy.calls.map(({ commandId }) => commandId)).size).toBe(1)
    await Promise.all([caller.close(), busy.close()])
  })

  it('tells at its end of a session that refused in an earlier call', async () => {
    const [first] = (await logIn(100)).sort((a, b) => a.handle.localeCompare(b.handle))
    await client.update(first!.id, { set: { n: 'text' } })
    shortOfTime()
    await expect(client.amend(ada, { increment: { n: 1 } })).rejects.toMatchObject({
      code: 'INVALID_REQUEST',
      message: expect.stringMatching(`99 sessions were amended, and 1 refused.*${first!.handle}`),
    })
  })
})
