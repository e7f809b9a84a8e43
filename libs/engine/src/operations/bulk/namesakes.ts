import { hash } from 'node:crypto'
import { issuerName, NO_ISSUER } from '#contract'
import { severalUsers } from '../notes.js'
import type { Found } from './partition-erasure.js'

/** It fits into a cursor. Permanent, since requests for older erasures hold it. */
export function hashOfIssuer(issuer: string): string {
  return hash('sha256', issuerName(issuer), 'hex').slice(0, 16)
}

/** Keeps an erasure from a user to whom another provider gave the same principal. */
export class Namesakes {
  /** A session was spared that names no provider, and so may be the user's after all. */
  hasSparedUnnamed = false

  private readonly met = new Set<string>()

  /** `issuerHash` is that of the provider whose user is erased, or null while none is known. */
  constructor(public issuerHash: string | null) {}

  /** For a caller who named no provider: takes the first that is met, and throws at a second. */
  assertNone(found: Found[]): void {
    for (const issuer of found.flatMap(({ issuers }) => issuers)) {
      this.met.add(issuer)
      if ((this.issuerHash ??= hashOfIssuer(issuer)) !== hashOfIssuer(issuer)) throw severalUsers(this.met)
    }
  }

  without(found: Found[]): Found[] {
    const { issuerHash } = this
    const isOwn = ({ issuers }: Found): boolean =>
      !issuerHash || issuers.length === 0 || issuers.map(hashOfIssuer).includes(issuerHash)
    this.hasSparedUnnamed ||= found.some((each) => !isOwn(each) && each.issuers.includes(NO_ISSUER))
    return found.filter(isOwn)
  }
}
