import { setImmediate as nextTurn } from 'node:timers/promises'
import { SojournError, type Method, type Sessions } from '#contract'
import { DEFAULT_APPLICATION, type Caller, type SessionNode } from '#engine'
import { LocalSessions, startNode } from '../local-sessions.js'
import { memoryDisk, memoryLog } from './memory.js'
import { parseTestSettings, type TestNodeSettings } from './settings.js'

/** `Sessions` on a real node that keeps everything in memory, and has a clock that a test can move. */
export interface TestNode extends Sessions {
  /**
   * Moves the node's clock forward, then expires, passivates and forgets the sessions that are due. When this resolves,
   * listeners that await nothing but the node have received the events. The clock also runs by itself, as `Date` does.
   */
  advance(ms: number): Promise<void>
}

interface Clock {
  aheadMs: number
}

/** 1,000 years, so that a session's deadlines still have four-digit years in ISO 8601. */
const MAX_AHEAD_MS = 1000 * 365 * 86_400_000
/** A call that waits for no timer is answered within this many turns of the event loop. */
const QUIET_TURNS = 20
/** Limits how long `advance` waits for listeners, since a test may keep the node busy indefinitely. */
const MAX_TURNS = 2000

/**
 * Starts an empty node, which shares nothing with any other. Close it when the test is over, to free its memory.
 * It keeps the process alive only while a call or an event stream is open.
 */
export function openTestNode(settings?: TestNodeSettings): Promise<TestNode> {
  return keepingAlive(open(settings ?? {}))
}

/** Keeps the process alive until `work` settles. In the bundle, the engine's own timers never do, even awaited ones. */
function keepingAlive<T>(work: Promise<T>): Promise<T> {
  const timer = setInterval(() => {}, 60_000)
  return work.finally(() => clearInterval(timer))
}

async function open(settings: TestNodeSettings): Promise<TestNode> {
  const { application = DEFAULT_APPLICATION, logger, ...parsed } = parseTestSettings(settings)
  const clock: Clock = { aheadMs: 0 }
  const node = await startNode(parsed.settings, {
    logger,
    log: await memoryLog(logger),
    disk: memoryDisk(),
    now: () => Date.now() + clock.aheadMs,
  })
  return new MemorySessions(node, node.trusted(application), clock)
}

class MemorySessions extends LocalSessions implements TestNode {
  readonly #node: SessionNode
  readonly #clock: Clock
  #answers = 0
  #closed = false

  constructor(node: SessionNode, caller: Caller, clock: Clock) {
    super(node, caller)
    this.#node = node
    this.#clock = clock
  }

  // An arrow function, so that it can be destructured: `const { advance } = node`.
  readonly advance = async (ms: number): Promise<void> => {
    if (typeof ms !== 'number' || !(ms >= 0 && this.#clock.aheadMs + ms <= MAX_AHEAD_MS)) {
      throw new SojournError(
        'INVALID_REQUEST',
        `advance takes a number of milliseconds, from 0 up to 1,000 years in all, not ${String(ms)}`,
      )
    }
    if (this.#closed) throw new SojournError('UNAVAILABLE', 'the test node is closed')
    this.#clock.aheadMs += Math.ceil(ms)
    await keepingAlive(this.#node.sweep())
    await this.#letListenersRun()
  }

  protected override call<T>(method: Method, request: object): Promise<T> {
    return keepingAlive(super.call<T>(method, request)).finally(() => this.#answers++)
  }

  protected override disconnect(): Promise<void> {
    this.#closed = true
    return keepingAlive(super.disconnect())
  }

  /** Yields until the node has stopped answering calls, which means that its listeners have received every event. */
  async #letListenersRun(): Promise<void> {
    for (let turn = 0, quiet = 0; quiet < QUIET_TURNS && turn < MAX_TURNS; turn++) {
      const answers = this.#answers
      await nextTurn()
      quiet = answers === this.#answers ? quiet + 1 : 0
    }
  }
}
