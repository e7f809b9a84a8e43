// An issuer is the provider that gave a principal. Two of them can give the same one to different people.

/** The form in which issuers are compared. Google names itself both with and without the scheme. */
export function issuerName(issuer: string): string {
  return issuer.replace(/^https:\/\//, '')
}

/** Whether two logins with the same principal are different users'. One that names no issuer counts as the same user's. */
export function areApart(issuer: string | undefined, other: string | undefined): boolean {
  return issuer !== undefined && other !== undefined && issuerName(issuer) !== issuerName(other)
}
