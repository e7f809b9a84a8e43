import type { INestApplicationContext } from '@nestjs/common'
import type { NewSession } from '#contract'
import { OPENER, type SessionOpener } from './session-opener.js'

/** The credentials of a test session, in each form that a caller can send. */
export interface TestLogin {
  /** For the `Cookie` header of a request or a socket. */
  cookie: string
  /** For a message's `sessionId`. */
  id: string
  handle: string
  /** Needs the option `ticketSecret`, which `forTesting` has by default. */
  ticket(options?: { ttlSeconds?: number }): string
}

/** Stores a session for a user, so that a test can make requests as that user without going through a login. */
export async function loginAs(
  app: Pick<INestApplicationContext, 'get'>,
  principal: string,
  fields: Omit<NewSession, 'principal'> = {},
): Promise<TestLogin> {
  const { sessions, options, cookie, tickets } = app.get<SessionOpener>(OPENER, { strict: false })
  const { maxInactiveSeconds, maxLifetimeSeconds } = options
  const { id, handle } = await sessions.create({
    maxInactiveSeconds,
    maxLifetimeSeconds,
    ...fields,
    principal,
  })
  return {
    cookie: cookie.pair(id),
    id,
    handle,
    ticket: ({ ttlSeconds } = {}) => tickets.seal(id, ttlSeconds, { principal }),
  }
}
