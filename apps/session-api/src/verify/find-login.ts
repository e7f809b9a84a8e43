import { parseRequest, SojournError, userKey, type ErrorCode, type Verified } from '#contract'
import { assertScope, type Caller, type SessionNode } from '#engine'
import type { Asked } from './verify.route.js'

/** Each id costs a read, and a browser has far fewer. */
const MAX_IDS = 16

/**
 * The login that a visitor's ids amount to. A browser sends a cookie for each matching domain and path, live or not,
 * and a neighbouring domain can plant one. Nothing shows which is the visitor's own, so logins of different users
 * count as none.
 */
export async function findLogin(
  node: SessionNode,
  caller: Caller,
  ids: string[],
  asked: Asked,
): Promise<Verified> {
  const verify = async (id: string, request: Asked): Promise<Verified> =>
    JSON.parse((await node.call(caller, 'verify', { ...request, id })).json) as Verified
  if (ids.length === 1) return verify(ids[0]!, asked)

  // The proxy's own mistakes must show for every visitor, and not only for one whose login reaches the call.
  assertScope(caller, 'verify')
  const { consistency, timeoutMs } = parseRequest('verify', { ...asked, id: 'any' })
  // To read only the first few would let planted cookies crowd out the visitor's own.
  if (ids.length > MAX_IDS) throw nobody(`the request has over ${MAX_IDS} session cookies`)

  const logins = await Promise.all(
    ids.map((id) => verify(id, { extend: false, consistency, timeoutMs }).catch(ignoring('LOGIN_REQUIRED'))),
  )
  if (new Set(logins.flatMap((login) => (login ? userKey(login.principal, login.issuer) : []))).size > 1)
    throw nobody('the cookies hold logins of different users')

  const loggedIn = ids.filter((_, index) => logins[index])
  const last = loggedIn.pop()
  if (last === undefined) throw nobody('nobody is logged in')
  for (const id of loggedIn) {
    const login = await verify(id, asked).catch(ignoring('LOGIN_REQUIRED', 'STEP_UP_REQUIRED'))
    if (login) return login
  }
  return verify(last, asked)
}

function nobody(message: string): SojournError {
  return new SojournError('LOGIN_REQUIRED', message)
}

function ignoring(...codes: ErrorCode[]): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof SojournError && codes.includes(error.code))) throw error
  }
}
