import type { SojournError } from '#contract'
import { Autosave, AUTOSAVE_MS } from '../request/autosave.js'
import { failureBodyOf, INTERNAL_ERROR } from '../request/failures.js'
import type { Lookup } from '../request/lookup.js'
import { Scope } from '../request/scope.js'
import type { Services } from '../request/services.js'
import type { Login } from '../request/session-write.js'
import { failGrpcCall, GRPC_CODES, grpcCallIn } from './grpc.js'
import type { SocketConnection } from './socket-connection.js'

/** The session of a microservice's message. There is no HTTP response to hold back, so an interceptor commits. */
export class MessageScope extends Scope {
  protected autosaveMs = AUTOSAVE_MS

  private readonly autosave = new Autosave(
    () => this.saveLate(),
    () => this.finish(),
  )
  private readonly interceptors = new Set<(cause: SojournError) => void>()
  private failure?: Error

  override requested(extend: boolean | undefined): void {
    super.requested(extend ?? this.extend ?? true)
    this.changed()
  }

  override intercept(cutOff: (cause: SojournError) => void): () => void {
    const release = super.intercept(cutOff)
    this.autosave.stop()
    this.interceptors.add(cutOff)
    this.over = false
    if (this.guarded) this.watch()
    return () => {
      release()
      this.interceptors.delete(cutOff)
      // An outer interceptor may still change the session as the answer passes.
      if (this.interceptors.size === 0) this.autosave.run(0)
    }
  }

  /** Autosave may already have sent a slow guard's changes. If that save fails, this commit rejects with its error. */
  override commit(): Promise<unknown> | undefined {
    const committing = super.commit()
    if (!committing && !this.failure) return undefined
    return Promise.resolve(committing).finally(() => {
      const { failure } = this
      this.failure = undefined
      if (failure) throw failure
    })
  }

  override changed(): void {
    if (this.interceptors.size === 0) this.autosave.run(this.autosaveMs)
  }

  /** After a refusal only an exception filter can run, and if it loads the session, autosave starts again. */
  protected override refused(): void {
    super.refused()
    if (this.interceptors.size === 0) this.autosave.run(0)
  }

  override ended(cause: SojournError): void {
    super.ended(cause)
    if (this.guarded) for (const cutOff of [...this.interceptors]) cutOff(cause)
  }

  protected override failedLate(error: Error): void {
    super.failedLate(error)
    this.failure = error
  }
}

/** The session of a gRPC call that the handler manages itself, with `@GrpcStreamCall()`. */
export class GrpcCallScope extends MessageScope {
  protected override autosaveMs = Infinity

  constructor(
    services: Services,
    lookup: Lookup,
    private readonly args: unknown[],
  ) {
    super(services, lookup)
    const call = grpcCallIn(args)!
    const release = this.keepAlive.hold()
    const end = (): void => {
      if (this.autosaveMs === 0) return
      this.autosaveMs = 0
      this.changed()
      release()
    }
    for (const event of ['cancelled', 'finish']) call.once(event, end)
    if ((call as { cancelled?: boolean }).cancelled) end()
  }

  protected override admitted(): void {
    super.admitted()
    this.watch()
  }

  override ended(cause: SojournError): void {
    super.ended(cause)
    if (this.guarded) this.fail(cause)
  }

  protected override failedLate(error: Error): void {
    super.failedLate(error)
    this.fail(error)
  }

  /** Does nothing once the call is over. */
  private fail(error: Error): void {
    if (this.autosaveMs === 0) return
    const { statusCode, message } = failureBodyOf(error, this.services.logger) ?? INTERNAL_ERROR
    failGrpcCall(this.args, { code: GRPC_CODES[statusCode], message })
  }
}

/** The session of a socket's message. `SocketConnection` watches for the session's end, as it outlives the message. */
export class SocketScope extends MessageScope {
  constructor(
    services: Services,
    lookup: Lookup,
    private readonly connection: SocketConnection,
  ) {
    super(services, lookup)
    if (lookup.stored) connection.id ??= lookup.stored.id
  }

  override get signal(): AbortSignal {
    return this.connection.signal(this.services.watcher)
  }

  protected override admitted(): void {
    this.connection.closeAtEnd(this.services.watcher)
  }

  override device(): Login['device'] {
    return this.connection.device()
  }

  override changed(): void {
    this.connection.saving.add(this)
    super.changed()
  }

  override issued(id: string | null, byLogin: boolean): void {
    this.connection.follow(id, byLogin)
  }

  protected override finish(): void {
    super.finish()
    this.connection.saving.delete(this)
  }
}
