import { Alarm } from '#async'
import type { ReplyFrame } from './channel.js'
import { detailsOf, ERROR_CODES, isTransient, SojournError, type Routes } from '#contract'
import type { ClientCall } from './call.js'
import { pauseAfter, type Link } from './link.js'
import { Nodes, type NodesListener } from './nodes.js'
import type { ClientSettings } from './options.js'
import { Router } from './router.js'

interface CallResult {
  result?: unknown
  error?: unknown
}

const MAX_PENDING_BYTES = 256 * 1024 * 1024
const LAST_ATTEMPT_MS = 50
/** A batch is sent early only if it has this many calls. A smaller message is not worth the extra system calls. */
const MIN_SPLIT_CALLS = 24

/** Sends each call, and retries it until it is answered or its deadline passes. */
export class CallRunner implements NodesListener {
  private readonly pending = new Set<ClientCall>()
  private readonly nodes: Nodes
  private readonly router: Router
  private readonly alarm = new Alarm(() => this.sweep())
  private pendingBytes = 0
  private flushing = false
  /** How many calls were answered, and how many were submitted, in this turn of the event loop. */
  private turn = { answered: 0, made: 0 }
  private closing?: Promise<void>
  private onIdle?: () => void

  constructor(private readonly settings: ClientSettings) {
    this.nodes = new Nodes(settings, this)
    this.router = new Router(this.nodes.links)
  }

  /** Throws if the client is closed, or too many calls are pending. */
  submit(call: ClientCall): void {
    if (this.closing) throw call.unanswered('the client is closed')
    if (this.pending.size >= this.settings.maxPendingCalls || this.pendingBytes > MAX_PENDING_BYTES) {
      throw call.unanswered(`${this.pending.size} calls of ${this.pendingBytes} bytes are already waiting`)
    }
    if (this.pending.size === 0) this.alarm.hold(true)
    this.pending.add(call)
    this.pendingBytes += call.bytes
    this.alarm.ringBy(call.deadline)
    this.router.add(call)
    this.changed()
    // Under steady load each answer triggers a new call. If all went in one message, this process and the node would
    // take turns being idle, so the first half is sent early.
    const half = this.turn.answered >> 1
    if (++this.turn.made === half && half >= MIN_SPLIT_CALLS) this.router.flush(performance.now())
  }

  /** Waits for the pending calls to finish. Polls fail at once, since their streams have already ended. */
  close(): Promise<void> {
    return (this.closing ??= new Promise<void>((resolve) => {
      for (const call of this.pending) {
        if (call.lane === 'poll') this.fail(call, call.unanswered('the client is closed'))
      }
      this.router.dropSettled()
      if (this.pending.size === 0) resolve()
      else this.onIdle = resolve
    }).then(() => {
      this.alarm.stop()
      this.nodes.close()
    }))
  }

  /** Schedules a flush for the end of this turn of the event loop, so that the turn's calls share a message. */
  changed(): void {
    if (this.flushing) return
    this.flushing = true
    setImmediate(() => this.flush())
  }

  rerouted(links: readonly Link[], routes: Routes | undefined): void {
    this.router.reroute(links, routes)
    this.changed()
  }

  answered(link: Link, calls: ClientCall[], { response, err }: ReplyFrame): void {
    this.turn.answered += calls.length
    const outcomes = Array.isArray(response) ? (response as (CallResult | null)[]) : []
    for (const [index, call] of calls.entries()) {
      if (call.settled) continue
      call.isInFlight = false
      const outcome = outcomes[index]
      if (outcome && outcome.error === undefined) this.succeed(call, outcome.result)
      else this.refused(link, call, outcome?.error ?? err)
    }
    this.changed()
  }

  lost(link: Link, calls: ClientCall[]): void {
    for (const call of calls) {
      if (call.settled) continue
      call.isInFlight = false
      call.inDoubt = true
      this.retry(call, `${link.name}: ${link.problem}`)
    }
    this.changed()
  }

  private refused(link: Link, call: ClientCall, error: unknown): void {
    const refusal = (error ?? {}) as Partial<SojournError>
    const { code, message = 'an unreadable answer', progress, noHolder, noHistory } = refusal
    const hasAskedAll = call.attempts >= this.nodes.alternatives
    if (code && progress) {
      // A bulk change stopped part-way. `untilDone` resumes it in a new call, with a new deadline.
      this.fail(call, new SojournError(call.inDoubt ? 'OUTCOME_UNKNOWN' : code, message, { progress }))
    } else if (noHolder && code === 'UNAVAILABLE' && !call.mayHaveApplied && hasAskedAll) {
      // Each node has had its turn, and a retry would only keep the caller waiting.
      this.fail(call, new SojournError(code, `${call.method} failed: ${link.name}: ${message}`, { noHolder }))
    } else if (isTransient(refusal)) {
      call.inDoubt ||= code === 'OUTCOME_UNKNOWN'
      call.noHistory = noHistory
      link.avoid(performance.now())
      this.retry(call, `${link.name}: ${message}`)
    } else if (!code || !ERROR_CODES.includes(code)) {
      // An internal error in the node, which may have happened before or after the change was applied.
      call.inDoubt = true
      this.fail(call, call.unanswered(`${link.name}: ${message}`))
    } else if (call.mayHaveApplied && (code === 'UNAUTHENTICATED' || code === 'FORBIDDEN')) {
      // This node refused without looking at the session, so the earlier attempt's outcome is still unknown.
      this.fail(call, call.unanswered(`${link.name}: ${message}`))
    } else {
      this.fail(call, new SojournError(code, message, detailsOf(refusal)))
    }
  }

  private retry(call: ClientCall, problem: string): void {
    // A stream retries its own polls. A retry here could arrive after the stream has left its group, and rejoin it.
    if (call.lane === 'poll') return this.fail(call, call.unanswered(problem))
    call.problem = problem
    call.retryAt =
      performance.now() + (call.attempts < this.nodes.alternatives ? 0 : pauseAfter(call.attempts))
    // A retry with no time left for its answer could only turn a definite failure into `OUTCOME_UNKNOWN`.
    if (call.retryAt + LAST_ATTEMPT_MS > call.deadline) this.fail(call, call.unanswered(problem))
    else this.alarm.ringBy(call.retryAt)
  }

  private flush(): void {
    this.flushing = false
    this.turn = { answered: 0, made: 0 }
    const now = performance.now()
    if (this.pending.size === 0) return
    this.router.flush(now)
    this.alarm.ringBy(this.nodes.maintain(now))
  }

  private sweep(): void {
    const now = performance.now()
    let next = Infinity
    for (const call of this.pending) {
      if (now >= call.givenUpAt) {
        this.fail(call, call.unanswered(`no answer within ${call.timeoutMs} ms (${this.whyLate(call)})`))
        continue
      }
      if (now >= call.retryAt) {
        call.retryAt = Infinity
        this.router.add(call)
      }
      next = Math.min(next, call.givenUpAt, call.retryAt)
    }
    this.alarm.ringBy(next)
    this.router.dropSettled()
    this.flush()
  }

  private whyLate(call: ClientCall): string {
    if (this.nodes.links.some((link) => link.state === 'open')) return call.problem ?? 'the nodes are busy'
    return this.nodes.problems()
  }

  private succeed(call: ClientCall, result: unknown): void {
    this.settle(call)
    call.resolve(result)
  }

  private fail(call: ClientCall, error: SojournError): void {
    this.settle(call)
    call.reject(error)
  }

  private settle(call: ClientCall): void {
    call.settled = true
    this.pending.delete(call)
    this.pendingBytes -= call.bytes
    if (call.leaves) this.router.forget(call.member!)
    if (this.pending.size > 0) return
    this.alarm.hold(false)
    this.onIdle?.()
  }
}
