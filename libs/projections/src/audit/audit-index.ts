// The indexes of an audit store. One key lists a run (a group of commits), so most commits need no key of their own.
import type { Commit } from '#domain'
import { sortable } from '../sessions/keys.js'
import type { WriteBatch, Store } from '../sessions/store.js'
import { maskOf, principalsIn, sessionIndexes, sharedBits, sharedIndex, typesIn } from './audit-keys.js'

/** One commit in an index. */
export interface Ref {
  at: number
  offset: number
  types: number
}

export type Order = 'oldest' | 'newest'

interface Run {
  application: string
  window: number
  /** Three numbers for each commit: its time within the window, its offset and its types. */
  refs: number[]
}

/** A run in the index by time if `bit` is 0, and otherwise in the index of the event type that has this bit. */
interface SharedRun extends Run {
  bit: number
}

/** A run in the indexes by handle and by principal. A commit that changes the principal gets its own run. */
interface SessionRun extends Run {
  handle: string
  principals: string[]
  isLogin: boolean
}

/**
 * Writers' clocks differ, so offset order is not time order, and a search must sort a whole time window in memory. The
 * indexes that all sessions share hold the most commits, so their windows are short.
 */
const SHARED_WINDOW_MS = 1000
const SESSION_WINDOW_MS = 20_000
/** A stored `Ref`: its time within the window (2), its distance from the run's last offset (4) and its types (2). */
const REF_BYTES = 8
const LOGIN = maskOf(['principalChanged'])

/** The runs that the next write will store. Their keys are built during that write, to save memory until then. */
export class UnwrittenRuns {
  private readonly runs: (SharedRun | SessionRun)[] = []
  /** The latest run of each session. */
  private readonly bySession = new Map<string, SessionRun>()
  /** Each application's latest runs, keyed by event type bit. Key 0 is the run in the index by time. */
  private readonly byApplication = new Map<string, Map<number, Run>>()

  get size(): number {
    return this.runs.length
  }

  add(handle: string, offset: number, commit: Commit, principal: string | null): void {
    const { application, at } = commit
    const types = typesIn(commit)

    let shared = this.byApplication.get(application)
    if (!shared) this.byApplication.set(application, (shared = new Map<number, Run>()))
    let window = at - (at % SHARED_WINDOW_MS)
    for (const bit of sharedBits(types)) {
      let run = shared.get(bit)
      if (run?.window !== window) shared.set(bit, (run = this.start({ application, bit, window, refs: [] })))
      run.refs.push(at - window, offset, types)
    }

    window = at - (at % SESSION_WINDOW_MS)
    const isLogin = (types & LOGIN) !== 0
    const run = this.bySession.get(handle)
    if (run?.window === window && !run.isLogin && !isLogin && (run.principals[0] ?? null) === principal)
      return void run.refs.push(at - window, offset, types)
    const principals = principalsIn(commit, principal)
    const refs = [at - window, offset, types]
    this.bySession.set(handle, this.start({ application, handle, principals, isLogin, window, refs }))
  }

  /** Returns the offset of each run's last commit. */
  write(batch: WriteBatch): Set<number> {
    const ends = new Set<number>()
    for (const run of this.runs) {
      const { application, window, refs } = run
      const indexes =
        'bit' in run
          ? [sharedIndex(application, run.bit)]
          : sessionIndexes(application, run.handle, run.principals)
      const last = refs.at(-2)!
      const bytes = Buffer.allocUnsafe((refs.length / 3) * REF_BYTES)
      for (let i = 0, at = 0; i < refs.length; i += 3) {
        at = bytes.writeUInt16BE(refs[i]!, at)
        at = bytes.writeUInt32BE(last - refs[i + 1]!, at)
        at = bytes.writeUInt16BE(refs[i + 2]!, at)
      }
      const suffix = sortable(window) + sortable(last)
      for (const index of indexes) batch.put(index + suffix, bytes)
      ends.add(last)
    }
    return ends
  }

  private start<T extends SharedRun | SessionRun>(run: T): T {
    this.runs.push(run)
    return run
  }
}

/** The key of the run in `index` whose last commit has this time and offset. */
export function runKey(index: string, at: number, offset: number): string {
  return index + sortable(windowOf(index, at)) + sortable(offset)
}

/** Yields an index's commits with `since <= at < until`, sorted by time and then offset, one window at a time. */
export async function* searchIndex(
  store: Store,
  index: string,
  since: number,
  until: number,
  order: Order,
): AsyncGenerator<Ref[]> {
  const range = { gte: index + sortable(windowOf(index, since)), lt: index + sortable(until) }
  const sign = order === 'newest' ? -1 : 1
  let refs: Ref[] = []
  let current: number | undefined
  const take = (): Ref[] => {
    const taken = refs.sort((a, b) => sign * (a.at - b.at || a.offset - b.offset))
    refs = []
    return taken
  }

  for await (const page of store.pages(range, { size: 64, reverse: order === 'newest' })) {
    for (const [key, bytes] of page) {
      const window = Number.parseInt(key.slice(-24, -12), 16)
      const last = Number.parseInt(key.slice(-12), 16)
      if (window !== current && refs.length > 0) yield take()
      current = window
      for (let i = 0; i < bytes.length; i += REF_BYTES) {
        const at = window + bytes.readUInt16BE(i)
        if (at >= since && at < until)
          refs.push({ at, offset: last - bytes.readUInt32BE(i + 2), types: bytes.readUInt16BE(i + 6) })
      }
    }
  }
  yield take()
}

function windowOf(index: string, at: number): number {
  return at - (at % (index[0] === 't' || index[0] === 'y' ? SHARED_WINDOW_MS : SESSION_WINDOW_MS))
}
