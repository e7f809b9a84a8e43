// An audit store on a real LevelDB, against the plain list of the commits that it was given.
import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { jest } from '@jest/globals'
import fc from 'fast-check'
import { commitRecord } from '#codec'
import { evolve, stepOf, type Commit, type Event, type Session } from '#domain'
import {
  auditEntryOf,
  openDisk,
  replaySession,
  searchHistory,
  Store,
  handlesOfPrincipal,
  under,
  type Applied,
  type Selector,
} from '#projections'
import { AuditStore } from '../../libs/projections/src/audit/audit-store.js'
import { prune } from '../../libs/projections/src/audit/prune.js'
import { dropTraces } from '../../libs/projections/src/audit/traces.js'
import { eventually, stopAll, tempFolder } from '../support/processes.js'

const application = 'shop'
const handleOf = (index: number) => String(index).padStart(32, '0')
const text = (length: number) => JSON.stringify(randomBytes(length).toString('base64url').slice(0, length))
const set = (name: string, value: string): Event => ({ type: 'attributeSet', name, value })
const login = (principal: string | null): Event => ({
  type: 'principalChanged',
  principal,
  authType: null,
  loginAt: 0,
  authenticatedAt: null,
})
const LOGOUT: Event = { type: 'invalidated', reason: 'logout' }
const CREATED: Event = {
  type: 'created',
  idHash: '',
  replaces: null,
  hasOwnTimeout: true,
  maxInactiveSeconds: 0,
  maxLifetimeSeconds: null,
  lifetimeAt: null,
  idleAt: null,
  passivateAt: null,
}

/** Takes one match at a time, so that every position is resumed from. */
async function handlesOf(audit: AuditStore, principal: string) {
  const handles: string[] = []
  for (let after = ''; ;) {
    const matches = handlesOfPrincipal(audit, application, principal, after)
    const { value } = await matches.next().finally(() => matches.return(undefined))
    if (!value) return handles
    handles.push(value.handle)
    after = value.position
  }
}

const closers: (() => Promise<void>)[] = []
afterEach(async () => {
  for (const close of closers.splice(0)) await close()
  jest.restoreAllMocks()
  await stopAll()
})

async function open(compactWithinMs?: number) {
  const folder = tempFolder()
  const disk = await openDisk(folder)
  const store = new Store(await disk.open('audit'), () => {}, compactWithinMs)
  closers.push(() => store.close().then(() => disk.close()))
  const audit = new AuditStore(store)
  const log: Applied[] = []
  const sessions = new Map<string, Session>()
  const all = async () => {
    const entries = []
    for await (const entry of store.entries(under(''))) entries.push(entry)
    return entries
  }

  /** Starts the session if it has to. Every other offset is left out, as barriers and lost commits are. */
  function commit(index: number, time: number, ...events: Event[]) {
    const handle = handleOf(index)
    const last = sessions.get(handle)
    const before = last?.ended ? undefined : last
    const offset = 2 * log.length
    const commit: Commit = {
      commitId: `c${offset}`,
      application,
      seq: (before?.seq ?? 0) + 1,
      basis: offset,
      at: Math.max(time, last?.committedAt ?? 0),
      steps: [stepOf(before ? events : [CREATED, ...events])],
    }
    const after = evolve(before, handle, commit, offset, false)
    sessions.set(handle, after)
    log.push({ kind: 'applied', record: { ...commitRecord(handle, commit), offset }, commit, before, after })
    audit.extend(log.slice(-1), { next: offset + 1, lastHash: '', horizon: -1, logBytes: 0 })
    return offset
  }

  async function read() {
    const entries = []
    for (let from = 0; from < audit.position.next;) {
      const page = await audit.read(from, audit.position.next)
      entries.push(...page.entries)
      from = page.next
    }
    return entries
  }

  async function search(
    selector: Omit<Selector, 'application'>,
    since = 0,
    until = Infinity,
    isNewest = false,
  ) {
    const wanted = { application, ...selector }
    const offsets = []
    for await (const { offset } of searchHistory(audit, wanted, {
      since,
      until,
      order: isNewest ? 'newest' : 'oldest',
    }))
      offsets.push(offset)
    return offsets
  }

  const stateAt = (index: number, at: number) =>
    replaySession(audit, { application, handle: handleOf(index) }, at)
  const files = () =>
    Buffer.concat(readdirSync(join(folder, 'audit')).map((name) => readFileSync(join(folder, 'audit', name))))
  return { audit, log, all, commit, read, search, stateAt, files }
}

it('tells what it was given, whatever the clocks, the sizes and the moments of writing and pruning', async () => {
  const name = fc.constantFrom('a', 'b')
  const value = fc.constantFrom(5, 600, 3000).map(text)
  const event = fc.oneof(
    { weight: 6, arbitrary: fc.record({ type: fc.constantFrom('attributeSet', 'noteSet'), name, value }) },
    { weight: 1, arbitrary: fc.record({ type: fc.constant('attributeRemoved'), name }) },
    { weight: 1, arbitrary: fc.constantFrom('ada', 'bob', null).map(login) },
  )
  const step = fc.record({
    session: fc.nat(3),
    pauseMs: fc.constantFrom(0, 0, 300, 9000),
    skewMs: fc.constantFrom(0, 1500),
    events: fc.array(event, { minLength: 1, maxLength: 3 }),
    then: fc.constantFrom('end', 'flush', 'start a flush', 'prune', ...Array(10).fill('')),
  })
  const property = fc.asyncProperty(fc.array(step, { minLength: 80, maxLength: 120 }), async (steps) => {
    const { audit, log, all, commit, read, search, stateAt } = await open()
    let now = 1_000_000
    for (const { session, pauseMs, skewMs, events, then } of steps) {
      commit(session, (now += pauseMs) - skewMs, ...(events as Event[]), ...(then === 'end' ? [LOGOUT] : []))
      if (then === 'flush') await audit.flush()
      if (then === 'start a flush') await Promise.race([audit.flush(), new Promise(process.nextTick)])
      if (then === 'prune') await prune(audit, now - 60_000, Infinity)
    }
    await audit.flush()
    const kept = log.filter(({ record }) => record.offset >= audit.retained.offset)
    expect(await read()).toEqual(kept.map(auditEntryOf))

    const eventsOf = ({ commit }: Applied) => commit.steps[0].events
    const has = (type: string) => (each: Applied) => eventsOf(each).some((event) => event.type === type)
    const isAdas = (each: Applied) =>
      each.before?.principal === 'ada' || eventsOf(each).some((event) => event['principal'] === 'ada')
    const [since, until] = [now - 40_100, now - 5000]
    for (const [selector, test] of [
      [{}, () => true],
      [{ handle: handleOf(1) }, ({ after }) => after.handle === handleOf(1)],
      [{ principal: 'ada' }, isAdas],
      [{ types: ['noteSet', 'created'] }, (each) => has('noteSet')(each) || has('created')(each)],
    ] as [Selector, (each: Applied) => boolean][]) {
      const expected = kept
        .filter((each) => test(each) && each.commit.at >= since && each.commit.at < until)
        .sort((a, b) => a.commit.at - b.commit.at || a.record.offset - b.record.offset)
        .map(({ record }) => record.offset)
      expect(await search(selector, since, until)).toEqual(expected)
      expect(await search(selector, since, until, true)).toEqual(expected.reverse())
    }

    const past = log.findLast(
      ({ after }) => after.handle === handleOf(2) && after.committedAt <= since,
    )?.after
    if (past && !past.ended) expect(await stateAt(2, since)).toEqual(past)

    const dropped = log.slice(0, log.length - kept.length)
    const bases = new Map(dropped.map(({ after }) => [after.handle, after]))
    const handles = [
      ...kept.filter(isAdas).map(({ after }) => after),
      ...[...bases.values()].filter(({ principal, ended }) => principal === 'ada' && !ended),
    ].map(({ handle }) => handle)
    expect(new Set(await handlesOf(audit, 'ada'))).toEqual(new Set(handles))
    expect(audit.lastDropped(application, ['invalidated'])).toBe(
      dropped.findLast(has('invalidated'))?.record.offset ?? -1,
    )

    for (let session = 0; session < 4; session++) commit(session, now, LOGOUT)
    await audit.flush()
    const held = new Set(await handlesOf(audit, 'ada'))
    while (await prune(audit, now + 1, 0));
    expect(new Set(await handlesOf(audit, 'ada'))).toEqual(held)
    await dropTraces(audit, audit.position.next)
    expect((await all()).map(([key]) => key[0])).toEqual(['c', 'k', 'o'])
  })
  await fc.assert(property, { seed: 20_300_102, numRuns: 25, endOnFailure: true })
})

it('stores a large value once, and few keys for a commit', async () => {
  const { audit, all, commit } = await open()
  for (let i = 0; i < 10; i++) commit(0, 0, set('large', text(200_000)))
  commit(0, 0, LOGOUT)
  for (let i = 0; i < 1000; i++) commit(1 + (i % 10), i, set('small', text(10)))
  await audit.flush()
  const entries = await all()
  expect(entries.reduce((sum, [, value]) => sum + value.length, 0)).toBeLessThan(2_200_000)
  expect(entries.length).toBeLessThan(120)
})

it('reads no more for the state of an old session than for that of a young one', async () => {
  const { audit, log, commit, stateAt } = await open()
  for (let i = 0; i < 3000; i++) commit(0, i, set(`n${i % 7}`, String(i)))
  await audit.flush()
  const reads = jest.spyOn(audit, 'storedAt')
  for (const at of [0, 126, 127, 128, 2943, 2999]) {
    reads.mockClear()
    expect(await stateAt(0, at)).toEqual(log[at].after)
    expect(reads.mock.calls.length).toBeLessThanOrEqual(128)
  }
})

it('takes every type for dropped below the snapshot that it started from', async () => {
  const { audit } = await open()
  await audit.startAt({ next: 50, lastHash: '', horizon: -1, logBytes: 0 }, 0)
  expect(audit.lastDropped(application, ['expired'])).toBe(49)
})

it("erases a session from its answers and its files, and leaves its neighbour's whole", async () => {
  const { audit, log, all, commit, read, search, files } = await open(86_400_000)
  const secrets = [30, 600, 3000, 30, 600, 3000, 30].map(text)
  const [name, neighbour] = [text(30), text(30)]
  commit(0, 0, login(name), set('dropped', secrets[6]))
  commit(1, 0, login(neighbour))
  for (let i = 0; i < 300; i++) {
    commit(0, i, set(`n${i % 2}`, secrets[i % 6]), { type: 'attributeRemoved', name: 'dropped' })
    commit(1, i, set('n', text([30, 600, 3000][i % 3])))
  }
  const end = commit(0, 300, LOGOUT)
  await audit.flush()
  await prune(audit, 10, Infinity)
  const traces = () => [name, ...secrets].filter((each) => files().includes(each.slice(5, 25)))
  expect(traces()).toHaveLength(8)
  const before = await search({ handle: handleOf(0) })

  const erase = (through: number) => audit.erase({ application, handle: handleOf(0), from: 0, through })
  await erase(end)
  expect(await search({ handle: handleOf(0) })).toEqual(before)
  expect(await search({ principal: name })).toEqual([])
  expect(await handlesOf(audit, name)).toEqual([])
  expect((await read()).filter(({ handle }) => handle === handleOf(1))).toEqual(
    log.filter(({ after }) => after.handle === handleOf(1) && after.committedAt >= 10).map(auditEntryOf),
  )
  const now = Date.now
  jest.spyOn(Date, 'now').mockImplementation(() => now() + 20_000)
  await eventually(() => expect(traces()).toEqual([]))
  expect((await all()).filter(([key]) => key.includes(neighbour.slice(5, 25)))).toEqual([])

  const batches = jest.spyOn(audit.store, 'batch')
  await erase(end)
  expect(batches).not.toHaveBeenCalled()
})
