// When a request's access is sent, and whether its response waits for it.
import { backOffMs } from '#async'
import { BEFORE_CLOSE, type Closing } from '#client/core'
import { isTransient, type Deadline, type Sessions } from '#contract'

/** Closer to its deadline, a session might not outlive a failed attempt, so the response waits and reports it. */
const FAR_OFF_MS = 10_000
/** An `accessedAt` this far in the future shows that this machine's clock cannot judge the deadline. */
const MAX_SKEW_MS = 1000
/** With more accesses under way, responses wait for their own. */
const MAX_UNDER_WAY = 2000
const FIRST_PAUSE_MS = 50
const MAX_PAUSE_MS = 2000

/** Whether a node would log an access now. Until then, the session's deadline already covers it. */
export function isAccessDue({ isNew, accessedAt, expiresAt, maxInactiveSeconds }: Deadline): boolean {
  const timeoutMs = maxInactiveSeconds * 1000
  // The deadline includes the node's save period, unless there is none or the absolute limit comes first.
  const includedMs = timeoutMs > 0 && expiresAt ? expiresAt - accessedAt - timeoutMs : -1
  const sinceMs = Date.now() - accessedAt
  // An `accessedAt` in the future means that the clocks disagree, so the access is sent and the node decides.
  return (
    isNew || sinceMs < 0 || sinceMs >= (includedMs < -1 || !timeoutMs ? slackMsOf(timeoutMs) : includedMs)
  )
}

/** Sojourn's default save period for this idle timeout. A smaller change of expiry is not worth a write. */
export function slackMsOf(timeoutMs: number): number {
  return timeoutMs > 0 ? Math.min(60_000, timeoutMs / 20) : 60_000
}

/**
 * Calls `send` at once. While the deadline is far off this returns undefined, and `send` is repeated in the background
 * until it succeeds or the deadline passes. Otherwise it returns the one attempt, which the response must wait for.
 */
export function sendAccess(
  sessions: Sessions,
  id: string,
  deadline: Deadline | undefined,
  send: () => Promise<void>,
): Promise<void> | undefined {
  let background = backgrounds.get(sessions)
  if (!background) backgrounds.set(sessions, (background = new Background(sessions)))
  if (!deadline || !isFarOff(deadline) || !background.hasRoom) return send()
  background.start(id, deadline.expiresAt ?? Infinity, send)
  return undefined
}

function isFarOff({ accessedAt, expiresAt }: Deadline): boolean {
  const now = Date.now()
  return accessedAt - now < MAX_SKEW_MS && (expiresAt ?? Infinity) - now >= FAR_OFF_MS
}

const backgrounds = new WeakMap<Sessions, Background>()

/** The accesses of one client that nobody waits for. Each gets a last attempt when the client or the process ends. */
class Background {
  private readonly underWay = new Set<Promise<void>>()
  /** Ends the pause of each session that waits to be retried. A `#` field, so that logging this shows no id. */
  readonly #paused = new Map<string, () => void>()
  private isEnding = false
  private hasWarned = false

  constructor(sessions: Sessions & Partial<Closing>) {
    sessions[BEFORE_CLOSE]?.add(this.end)
  }

  get hasRoom(): boolean {
    return !this.isEnding && this.underWay.size < MAX_UNDER_WAY
  }

  start(id: string, expiresAt: number, send: () => Promise<void>): void {
    const work: Promise<void> = this.insist(id, expiresAt, send).then(() => void this.underWay.delete(work))
    this.underWay.add(work)
  }

  private async insist(id: string, expiresAt: number, send: () => Promise<void>): Promise<void> {
    for (let failures = 1; ; failures++) {
      const isLast = this.isEnding
      try {
        return await send()
      } catch (error) {
        if (!isTransient(error) || isLast || Date.now() >= expiresAt) return this.warn(error)
      }
      // That retry comes later than this request, so it stands for both.
      if (this.#paused.has(id)) return
      if (!this.isEnding) await this.pause(id, backOffMs(failures, FIRST_PAUSE_MS, MAX_PAUSE_MS))
    }
  }

  /** A pause does not keep the process alive, or an outage would keep it from ending. */
  private async pause(id: string, ms: number): Promise<void> {
    if (this.#paused.size === 0) process.once('beforeExit', this.onExit)
    let timer: NodeJS.Timeout | undefined
    await new Promise<void>((resolve) => {
      timer = setTimeout(resolve, ms).unref()
      this.#paused.set(id, resolve)
    })
    clearTimeout(timer)
    this.#paused.delete(id)
    if (this.#paused.size === 0) process.off('beforeExit', this.onExit)
  }

  private readonly end = async (): Promise<void> => {
    this.isEnding = true
    for (const resume of this.#paused.values()) resume()
    await Promise.all(this.underWay)
  }

  private readonly onExit = (): void => void this.end()

  private warn(error: unknown): void {
    if (this.hasWarned) return
    this.hasWarned = true
    process.emitWarning('An access could not be logged, so its session may end sooner than it should.', {
      type: 'SojournWarning',
      code: 'SOJOURN_ACCESS_LOST',
      detail: String(error),
    })
  }
}
