import { assertLoggedIn, GENERATION_ATTRIBUTE, type Login, type Request, type Verified } from '#contract'
import type { Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import { iso } from '../../iso.js'
import type { Parts } from '../../parts.js'
import { answerOf, NOTHING, type Answer, type Work } from '../operation.js'
import { Read } from './read.js'

/** Says who is logged in, and nothing else of the session. It is a read, and by default an access. */
export function verify(parts: Parts, caller: Caller, request: Request<'verify'>): Work {
  const read = new LoginRead(parts, caller, request, request.extend ?? true)
  const check = ({ json }: Answer): Answer => {
    const login = JSON.parse(json) as (Login & Verified) | null
    assertLoggedIn(login, request, parts.runtime.now())
    const { handle, principal, authType } = login!
    return answerOf({ handle, principal, authType } satisfies Verified)
  }
  return {
    handle: read.handle,
    run: (call) => read.run(call).then(check),
    atOnce() {
      const answer = read.atOnce()
      return answer && check(answer)
    },
  }
}

class LoginRead extends Read {
  protected override viewOfLive({
    handle,
    principal,
    authType,
    authenticatedAt: at,
    attributes,
  }: Session): Answer {
    // The id of such a session was valid before its login, and only the store can tell the two cookies apart.
    if (attributes.has(GENERATION_ATTRIBUTE)) return NOTHING
    return answerOf({ handle, principal, authType, authenticatedAt: at === null ? null : iso(at) })
  }
}
