// An issuer is the provider that gave a principal. Two of them can give the same one to different people, and a login
// that names none may be either's or a third person's. So it is ended along with both, and otherwise kept apart.
import { isName } from './fields.js'
import { ISSUER_NOTE } from './stored-names.js'

/** The `issuer` that selects the logins which name none. */
export const NO_ISSUER = 'none'

/** The form in which issuers are compared. Google names itself both with and without the scheme. */
export function issuerName(issuer: string): string {
  return issuer.replace(/^https:\/\//, '')
}

export function issuerIn(notes: Record<string, unknown> | undefined): string | undefined {
  const note = notes?.[ISSUER_NOTE]
  return isName(note) ? issuerName(note as string) : undefined
}

/** Whether two logins with the same principal are certainly different users'. */
export function areApart(issuer: string | undefined, other: string | undefined): boolean {
  return issuer !== undefined && other !== undefined && issuerName(issuer) !== issuerName(other)
}

/** Equal for two logins only if they are certainly the same user's. */
export function userKey(principal: string, issuer = NO_ISSUER): string {
  return JSON.stringify([principal, issuer])
}
