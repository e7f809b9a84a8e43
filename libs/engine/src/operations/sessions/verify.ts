import { assertLoggedIn, GENERATION_ATTRIBUTE, type Login, type Request, type Verified } from '#contract'
import { decide, type Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import { iso } from '../../iso.js'
import type { Parts } from '../../parts.js'
import { issuerOf } from '../notes.js'
import { answerOf, NOTHING, type Answer, type Work } from '../operation.js'
import { Read } from './read.js'

type Found = Login & Verified & { isAccessDue: boolean }

/**
 * Says who is logged in, and nothing else of the session. Only a check that admits counts as an access, so it reads
 * first, and then logs the access if one is due. That is once in a save period.
 */
export function verify(parts: Parts, caller: Caller, { ...request }: Request<'verify'>): Work {
  const read = new LoginRead(parts, caller, request, false)
  const admit = ({ json }: Answer): Found => {
    const login = JSON.parse(json) as Found | null
    assertLoggedIn(login, request, parts.runtime.now())
    return login!
  }
  const needsAccess = ({ isAccessDue }: Found): boolean => isAccessDue && request.extend !== false
  return {
    handle: read.handle,
    async run(call) {
      const login = admit(await read.run(call))
      if (!needsAccess(login)) return verified(login)
      return verified(admit(await new LoginRead(parts, caller, request, true).run(call)))
    },
    atOnce() {
      const answer = read.atOnce()
      const login = answer && admit(answer)
      return login && !needsAccess(login) ? verified(login) : undefined
    },
  }
}

function verified({ handle, principal, issuer, authType }: Found): Answer {
  return answerOf({ handle, principal, issuer, authType } satisfies Verified)
}

class LoginRead extends Read {
  protected override viewOfLive(session: Session): Answer {
    const { handle, principal, authType, authenticatedAt: at, attributes } = session
    // The id of such a session was valid before its login, and only the store can tell the two cookies apart.
    if (attributes.has(GENERATION_ATTRIBUTE)) return NOTHING
    const isAccessDue = decide.mustLogAccess(session, this.parts.runtime.now(), this.policy)
    return answerOf({
      handle,
      principal,
      issuer: issuerOf(this.parts, session),
      authType,
      authenticatedAt: at === null ? null : iso(at),
      isAccessDue,
    })
  }
}
