import { Injectable, type OnApplicationShutdown } from '@nestjs/common'

const BEAT_MS = 1000
/** A longer pause counts as a freeze. It is well within the minute for which a session remembers a command id. */
const FROZEN_MS = 20_000
/** How long requests are refused after a freeze: long enough to drain what the sockets have buffered. */
const WAKING_MS = 2000

export const WAS_FROZEN = 'this node was frozen, and cannot tell how old the request is. Nothing was changed'

/**
 * Detects that this process was frozen, as by a suspended machine. The kernel kept accepting requests, which their
 * senders have since retried on other nodes. If run now, such a request could apply twice or undo a later write.
 */
@Injectable()
export class FreezeWatch implements OnApplicationShutdown {
  private readonly timer = setInterval(() => this.beat(), BEAT_MS).unref()
  // The wall clock, since the monotonic one stands still while a machine is suspended.
  private beatAt = Date.now()
  private wakingBeats = 0

  /** True just after a freeze, when a request that is read from a socket may be arbitrarily old. */
  get isWaking(): boolean {
    return this.wakingBeats > 0 || Date.now() - this.beatAt > FROZEN_MS
  }

  onApplicationShutdown(): void {
    clearInterval(this.timer)
  }

  private beat(): void {
    const now = Date.now()
    this.wakingBeats = now - this.beatAt > FROZEN_MS ? WAKING_MS / BEAT_MS : Math.max(0, this.wakingBeats - 1)
    this.beatAt = now
  }
}
