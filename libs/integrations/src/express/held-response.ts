import type { ServerResponse } from 'node:http'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Request } from 'express'
import type { Hold } from '../responses/holding.js'
import { Http2Hold } from '../responses/http2-hold.js'
import { interceptEnd } from '../responses/intercept-end.js'
import { OutputHold } from '../responses/output-hold.js'
import { StatedLength } from '../responses/stated-length.js'
import { redirectTo } from '../responses/substitute.js'
import { answer, type Callback } from '../stores/callbacks.js'
import { isSessionObject } from '../stores/context.js'
import type { FrameworkSession } from '../stores/framework-session.js'
import type { RunningRequest } from '../stores/running-request.js'

/** How long middleware such as compression may take to pass `end` on, before the response is treated as a stream. */
const PASS_ON_MS = 1000
const NOT_SAVED = { type: 'SojournWarning', code: 'SOJOURN_NOT_SAVED' }

/** The response whose `end` is running. express-session calls the store from `end`, without passing the request. */
let ending: HeldResponse | undefined

/** Like `answer`, but a response whose `end` is running waits for the write. Undefined `work` means it is done. */
export function answerWrite(work: Promise<void> | undefined, callback?: Callback): Promise<void> {
  return ending?.takeWrite(work, callback) ?? answer(work ?? Promise.resolve(), callback)
}

/**
 * express-session sends the headers while it is still saving, so a browser can follow a redirect too early, and a
 * failed save gets status 200. This class holds the output until the save is done. express-session still decides what
 * to save and when, except for a streamed response, whose first bytes cannot wait for the save at its end. Nor can
 * the bytes that complete its `Content-Length`, since the writer may wait for them to leave, or never call `end`.
 */
export class HeldResponse {
  /** Leads to the application's error handlers. Only Express puts it on the request. */
  next: ((error: unknown) => void) | undefined

  private readonly output: Hold
  private writes = 0
  /** Whether the handler has called `end`. */
  private isEnded = false
  /** Whether that call has come through to express-session, which saves then. */
  private isPassedOn = false
  private onPassedOn?: () => void
  /** Whether this is an error response that follows a failure of the handler's own `session.save()`. */
  private isReport = false
  /** Whether the status had left before the output was held, so that no error page can replace it. */
  private hasStatusLeft = false
  /** express-session's write at the end of a stream. It never rejects. */
  private lastWrite?: Promise<void>

  /** False for the stand-in that a WebSocket server gives to middleware. */
  static canHold(response: object): boolean {
    return OutputHold.canHold(response) || Http2Hold.canHold(response)
  }

  /** Must be made after express-session has wrapped the response's `end`. */
  constructor(
    private readonly request: Request,
    private readonly response: ServerResponse,
    private readonly running: RunningRequest,
    private readonly track: (session: Request['session']) => FrameworkSession,
  ) {
    const Output = OutputHold.canHold(response) ? OutputHold : Http2Hold
    this.output = new Output(response, () => this.startStream())
    this.next = request.next
    interceptEnd(response, (end, isInnermost) => this.end(end, isInnermost))
  }

  takeWrite(work: Promise<void> | undefined, callback?: Callback): Promise<void> | undefined {
    if (this.output.state === 'open') {
      // The status has left. express-session ends the stream as a success even if this write fails.
      if (!this.isReport) this.lastWrite = work?.catch(() => this.output.breakOff())
      return undefined
    }
    if (!work && this.output.state === 'waiting' && this.response.hasHeader('content-length')) {
      // With a synchronous callback, express-session sends the response in one piece, so nothing has to be held. Only
      // with Content-Length, since otherwise the response would be framed differently than with other stores.
      this.output.release()
      callback?.(null)
      return Promise.resolve()
    }
    work ??= Promise.resolve()
    const written = this.isReport ? work.catch(() => {}) : work
    // If the write fails, `fail` decides whether express-session hears of it, and so ends the original response.
    this.waitFor(
      written.then(() => callback?.(null)),
      callback,
    )
    return work
  }

  private get session(): FrameworkSession | undefined {
    const { session } = this.request
    return session && isSessionObject(session) && typeof session.id === 'string'
      ? this.track(session)
      : undefined
  }

  private end(end: () => unknown, isInnermost: boolean): unknown {
    if (this.isPassedOn) return end()
    if (!this.isEnded && this.output.state === 'waiting') this.confirmOwnSaves()
    this.isEnded = this.running.isAnswering = true
    this.isPassedOn = isInnermost
    const outer = ending
    // eslint-disable-next-line @typescript-eslint/no-this-alias
    if (isInnermost) ending = this
    try {
      return end()
    } catch (error) {
      return this.failOnValue(error)
    } finally {
      ending = outer
      if (isInnermost) this.onPassedOn?.()
    }
  }

  /** express-session throws on a BigInt or a cycle, then ignores later calls of `end`. Treat it as a failed save. */
  private failOnValue(thrown: unknown): ServerResponse {
    try {
      if (this.output.state !== 'open') this.session?.draft()
    } catch (error) {
      this.waitFor(Promise.reject(error as Error))
      return this.response
    }
    throw thrown
  }

  /** Awaits or retries the handler's own save, which express-session treats as done even if pending or failed. */
  private confirmOwnSaves(): void {
    const { session } = this
    this.isReport = Boolean(session?.failed) && this.response.statusCode >= 400
    const saving = this.isReport ? undefined : session?.saveIfFailed()
    if (saving) this.waitFor(saving)
  }

  /** Called at the response's first output, if express-session has not started a write by then. */
  private startStream(): void {
    if (this.isEnded && !this.isPassedOn) return this.waitFor(this.passedOn())
    if (!this.isEnded) this.confirmOwnSaves()
    this.saveForStream()
    if (this.response.hasHeader('content-length')) this.watchLength()
    if (this.writes === 0) this.output.release()
  }

  /** A browser takes a response for whole once it has the stated length, whether or not the response has ended. */
  private watchLength(): void {
    const length = new StatedLength(this.response.getHeader('content-length'))
    this.output.beforeWrite = (chunk, encoding) => {
      if (length.isCompletedBy(chunk, encoding)) this.holdLastBytes()
    }
  }

  private holdLastBytes(): void {
    if (this.output.state === 'discarded') return
    this.hasStatusLeft = this.output.state === 'open'
    // An `end` that follows at once finds the bytes still held, so they wait for its write too.
    this.waitFor(this.lastWrite ?? nextTurn())
    this.output.beforeWrite = undefined
    if (!this.isPassedOn) this.saveForStream()
  }

  /** Middleware that was mounted after the session writes the whole body before it lets express-session save. */
  private async passedOn(): Promise<void> {
    // The handler has finished, so the rest is in memory already, and the middleware must get to its end.
    this.output.hasBackpressure = false
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, PASS_ON_MS)
      this.onPassedOn = () => resolve(clearTimeout(timer))
    })
    if (!this.isPassedOn) this.saveForStream()
  }

  private saveForStream(): void {
    const { session } = this
    if (session && !this.isReport && (session.isStored || this.issuesCookie())) this.saveEarly(session)
  }

  private issuesCookie(): boolean {
    const cookies = String(this.response.getHeader('Set-Cookie'))
    return cookies.includes(`=${encodeURIComponent(`s:${this.request.sessionID}.`)}`)
  }

  private saveEarly(stored: FrameworkSession): void {
    const wasStored = stored.isStored || stored.saving !== undefined
    const wasSavedEarly = stored.isSavedEarly
    this.waitFor(stored.saveEarly())
    if (wasSavedEarly) return
    // If express-session has not saved by the time the response finishes, the early save was unwanted: undo it.
    this.response.once('finish', () => {
      if (this.output.state === 'open') stored.retract().catch((error) => this.report(error))
    })

    // `reload` must discard unsaved changes. The application did not ask for the early save, so that is undone too.
    const { session } = this.request
    const reload = session.reload.bind(session)
    const value: typeof reload = (callback) => {
      if (!stored.isSavedEarly) return reload(callback)
      if (wasStored) stored.retract().then(() => reload(callback), callback)
      else queueMicrotask(() => callback(new Error('failed to load session')))
      return session
    }
    Object.defineProperty(session, 'reload', { value, writable: true, configurable: true, enumerable: false })
  }

  private waitFor(write: Promise<void>, callback?: Callback): void {
    this.writes++
    this.output.hold()
    write.then(
      () => --this.writes === 0 && this.output.state === 'holding' && this.output.release(),
      (error) => this.output.state === 'holding' && this.fail(error, callback),
    )
  }

  /** `callback` is express-session's, which takes an error to the handlers of any framework on a later turn. */
  private fail(error: unknown, callback?: Callback): void {
    // Without `sessionID`, express-session does not try to save again.
    Reflect.deleteProperty(this.request, 'sessionID')
    if (this.hasStatusLeft) {
      this.output.breakOff()
      return this.report(error)
    }
    const substitute = this.output.discard()
    if (this.isEnded && (this.next || callback)) {
      if (!this.next) callback!(error)
      redirectTo(substitute, this.response)
      return this.next?.(error)
    }
    if (this.output.isClosed) return this.report(error)
    // The handler is still writing, and would corrupt an error page, so the error handlers run only after the close.
    this.response.once('close', () => this.report(error))
    substitute.setHeader('Content-Type', 'text/plain')
    substitute.end('The session could not be saved.')
  }

  private report(error: unknown): void {
    if (this.next) this.next(error)
    else process.emitWarning(`A session could not be saved. ${String(error)}`, NOT_SAVED)
  }
}
