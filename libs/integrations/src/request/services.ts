import type { Sessions } from '#contract'
import { Accesses } from './accesses.js'
import { EndWatcher } from './end-watcher.js'
import type { Logger } from './failures.js'
import type { Behaviour } from './options.js'
import { SessionCookie } from './session-cookie.js'
import { Tickets } from './tickets.js'

/** What all the requests of one application share. */
export class Services<Options extends Behaviour = Behaviour> {
  readonly cookie: SessionCookie
  readonly tickets: Tickets
  readonly watcher: EndWatcher
  readonly accesses: Accesses
  isStopped = false

  constructor(
    readonly sessions: Sessions,
    readonly options: Options,
    readonly logger: Logger,
  ) {
    this.cookie = new SessionCookie(options.cookie)
    this.tickets = new Tickets(options.ticketSecret, options.ticketTtlSeconds)
    this.watcher = new EndWatcher(sessions)
    this.accesses = new Accesses(sessions)
  }

  /** Ends the work in the background: the watch on sessions, and the retries of late saves. */
  stop(): void {
    this.isStopped = true
    this.watcher.stop()
  }
}
