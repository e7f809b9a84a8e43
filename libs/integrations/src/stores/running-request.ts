import type { IncomingMessage, ServerResponse } from 'node:http'
import type { NewSession } from '#contract'
import { watch, watchLazily } from '../tracking/assignments.js'

const CHECK_MS = 1000

/** A framework's request, or a stand-in. Its `ip` follows the framework's setting for trusting a proxy. */
type FrameworkRequest = Partial<Pick<IncomingMessage, 'headers' | 'socket'>> & { ip?: string }

/** Where a request comes from, as it is recorded at a login. */
export function deviceOf({ headers, ip, socket }: FrameworkRequest): NewSession['device'] {
  return { userAgent: headers?.['user-agent'], address: ip ?? socket?.remoteAddress }
}

/** What a request needs of its session object. */
export interface Followed {
  request?: RunningRequest
  readonly data: object
  /** The time until the session's deadline, as far as it is known. */
  readonly leftMs: number
  keepAlive(): Promise<void>
}

/**
 * The request that a session object belongs to. Keeps the session alive while the request runs. If the session object
 * stays in use, in a long request or after the request, it is watched for assignments.
 */
export class RunningRequest {
  /** False on a route that must not keep an idle session alive. */
  extend = true
  /** False where the framework would not extend the session at the request's end either. */
  keepAlive = true
  /** The framework is making its last save. */
  isAnswering = false

  private session?: Followed
  private timer?: NodeJS.Timeout

  /** The request counts as finished if it has no response, or is a WebSocket handshake, whose response never ends. */
  constructor(
    private readonly request: FrameworkRequest,
    private response?: ServerResponse,
  ) {
    const isUpgrade = (response?.req as { upgrade?: boolean } | undefined)?.upgrade
    if (isUpgrade || typeof response?.on !== 'function') this.response = undefined
  }

  get device(): NewSession['device'] {
    return deviceOf(this.request)
  }

  private get isRunning(): boolean {
    return this.response !== undefined && !this.response.writableEnded && !this.response.destroyed
  }

  /** Makes `session` the request's current session, after a load, a `reload` or a `regenerate`. */
  follow(session: Followed): void {
    if (this.session === session) return
    session.request = this
    if (!this.isRunning) return watchLazily(session.data)
    if (this.session) watchLazily(this.session.data)
    else this.response!.on('close', () => this.end())
    this.session = session
    this.schedule()
  }

  /** Called after each save. The session may be saved again, so its object is watched for assignments. */
  saved(session: Followed): void {
    if (!this.isRunning) return watch(session.data)
    if (this.isAnswering) return
    watchLazily(session.data)
    // The save may have created the session, or shortened its timeout.
    if (session === this.session) this.schedule()
  }

  private schedule(): void {
    clearTimeout(this.timer)
    const leftMs = this.session!.leftMs
    const delayMs = leftMs > 0 ? Math.min(CHECK_MS, leftMs / 3) : CHECK_MS
    this.timer = setTimeout(() => void this.check(), delayMs).unref()
  }

  private async check(): Promise<void> {
    if (!this.isRunning) return
    if (!this.isAnswering) watchLazily(this.session!.data)
    // A failure is ignored here: the next check retries, and the final save reports it.
    if (this.extend && this.keepAlive) await this.session!.keepAlive().catch(() => {})
    if (this.isRunning) this.schedule()
  }

  private end(): void {
    clearTimeout(this.timer)
    this.response = undefined
    watchLazily(this.session!.data)
  }
}
