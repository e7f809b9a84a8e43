import type { NextFunction, Request, Response } from 'express'
import { answer, type Callback } from '../stores/callbacks.js'
import type { RunningRequest } from '../stores/running-request.js'
import { isSessionObject, type StoredSession } from '../stores/stored-session.js'
import { OutputHold } from '../responses/output-hold.js'

/** The response whose `end` is running. express-session calls the store from `end`, without passing the request. */
let ending: HeldResponse | undefined

/** Like `answer`, but a response whose `end` is running waits for the write. Undefined `work` means it is done. */
export function answerWrite(work: Promise<void> | undefined, callback?: Callback): Promise<void> {
  return ending?.takeWrite(work, callback) ?? answer(work ?? Promise.resolve(), callback)
}

/**
 * express-session sends the headers while it is still saving, so a browser can follow a redirect too early, and a
 * failed save gets status 200. This class holds the output until the save is done. express-session still decides what
 * to save and when, except for a streamed response, whose first bytes cannot wait for the save at its end.
 */
export class HeldResponse {
  private readonly output: OutputHold
  private writes = 0
  /** Whether the handler has called `end`. */
  private isEnded = false
  /** Whether this is an error response that follows a failure of the handler's own `session.save()`. */
  private isReport = false

  constructor(
    private readonly request: Request,
    private readonly response: Response,
    private readonly next: NextFunction,
    private readonly running: RunningRequest,
    private readonly track: (session: Request['session']) => StoredSession,
  ) {
    this.output = new OutputHold(response, () => this.startStream())
    const end = response.end.bind(response) as (...args: unknown[]) => Response
    response.end = ((...args: unknown[]) =>
      this.isEnded ? end(...args) : this.end(() => end(...args))) as Response['end']
  }

  takeWrite(work: Promise<void> | undefined, callback?: Callback): Promise<void> | undefined {
    if (this.output.state === 'open') return undefined
    if (!work && this.output.state === 'waiting' && this.response.hasHeader('content-length')) {
      // With a synchronous callback, express-session sends the response in one piece, so nothing has to be held. Only
      // with Content-Length, since otherwise the response would be framed differently than with other stores.
      this.output.release()
      callback?.(null)
      return Promise.resolve()
    }
    work ??= Promise.resolve()
    const written = this.isReport ? work.catch(() => {}) : work
    // If the write fails, the callback is not called, so express-session never ends the original response.
    this.waitFor(written.then(() => callback?.(null)))
    return work
  }

  private get session(): StoredSession | undefined {
    const { session } = this.request
    return session && isSessionObject(session) && typeof session.id === 'string'
      ? this.track(session)
      : undefined
  }

  private end(end: () => Response): Response {
    this.isEnded = this.running.isAnswering = true
    if (this.output.state === 'waiting') this.confirmOwnSaves()
    const outer = ending
    // eslint-disable-next-line @typescript-eslint/no-this-alias
    ending = this
    try {
      return end()
    } catch (error) {
      return this.failOnValue(error)
    } finally {
      ending = outer
    }
  }

  /** express-session throws on a BigInt or a cycle, then ignores later calls of `end`. Treat it as a failed save. */
  private failOnValue(thrown: unknown): Response {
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
    if (!this.isEnded) this.confirmOwnSaves()
    const { session } = this
    if (session && !this.isReport && (session.isStored || this.issuesCookie())) this.saveEarly(session)
    if (this.writes === 0) this.output.release()
  }

  private issuesCookie(): boolean {
    const cookies = String(this.response.getHeader('Set-Cookie'))
    return cookies.includes(`=${encodeURIComponent(`s:${this.request.sessionID}.`)}`)
  }

  private saveEarly(stored: StoredSession): void {
    const wasStored = stored.isStored || stored.saving !== undefined
    this.waitFor(stored.saveEarly())
    // If express-session has not saved by the time the response finishes, the early save was unwanted: undo it.
    this.response.once('finish', () => {
      if (this.output.state === 'open') stored.retract().catch(this.next)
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

  private waitFor(write: Promise<void>): void {
    this.writes++
    this.output.hold()
    write.then(
      () => --this.writes === 0 && this.output.state === 'holding' && this.output.release(),
      (error) => this.output.state === 'holding' && this.fail(error),
    )
  }

  private fail(error: unknown): void {
    // Without `sessionID`, express-session does not try to save again.
    Reflect.deleteProperty(this.request, 'sessionID')
    const substitute = this.output.discard()
    if (this.isEnded) {
      this.output.redirectTo(substitute)
      return this.next(error)
    }
    if (this.response.closed) return this.next(error)
    // The handler is still writing, and would corrupt an error page, so the error handlers run only after the close.
    this.response.once('close', () => this.next(error))
    substitute.setHeader('Content-Type', 'text/plain').end('The session could not be saved.')
  }
}
