import { type Device, SojournError } from '#contract'
import type { FrameworkSession } from './framework-session.js'
import { type OldLogin, OldLogins } from './migration/old-logins.js'
import { hasOwnPrefix } from './migration/own-sessions.js'
import { principalFrom, type UserId } from './principal.js'
import type { SavingContext } from './saving-context.js'

export interface Ended {
  ended: number
}

/** Lists and ends a user's sessions, also those that are still in the store of `migrateFrom`. */
export class Devices {
  private readonly oldLogins?: OldLogins

  constructor(
    private readonly context: SavingContext,
    private readonly find: (data: object) => Promise<FrameworkSession | undefined>,
  ) {
    this.oldLogins = context.migration && new OldLogins(context.migration)
  }

  async list(data: object): Promise<Device[]> {
    const session = await this.stored(data)
    if (!session) return []
    const id = idInSojourn(session)
    // This session is in Sojourn, so every instance knows both stores by now.
    for (const other of await this.othersInOld(session)) await this.context.migration!.moveIn(other.id)
    return this.context.sessions.devices(id)
  }

  async logoutOne(data: object, handle: string): Promise<Ended> {
    const session = await this.stored(data)
    return session ? this.context.sessions.logoutDevice(idInSojourn(session), handle) : { ended: 0 }
  }

  async logoutOthers(data: object): Promise<Ended> {
    const session = await this.stored(data)
    if (!session) return { ended: 0 }
    const { sessions } = this.context
    return this.endInBoth(this.othersInOld(session), async () => {
      if (!session.isInOldStore) return sessions.logoutOthers(session.id)
      const principal = this.context.principalOf(session.data)
      return principal === null ? { ended: 0 } : sessions.revoke({ principal })
    })
  }

  async logoutUser(user: UserId): Promise<Ended> {
    const principal = principalFrom(user)
    if (principal === null) throw new SojournError('INVALID_REQUEST', "logoutUser needs a user's id")
    return this.endInBoth(this.oldLogins?.of(principal), () => this.context.sessions.revoke({ principal }))
  }

  /** Sojourn comes last, so that it has whatever moved during the search. It is not skipped if the old store fails. */
  private async endInBoth(
    searching: Promise<OldLogin[]> | undefined,
    endInSojourn: () => Promise<Ended>,
  ): Promise<Ended> {
    let ended = 0
    try {
      for (const { id } of (await searching) ?? []) await this.context.destroy(id).then(() => ended++)
    } finally {
      ended += (await endInSojourn()).ended
    }
    return { ended }
  }

  private async othersInOld({ id, data }: FrameworkSession): Promise<OldLogin[]> {
    const principal = this.context.principalOf(data)
    if (!this.oldLogins || principal === null) return []
    const issuer = this.context.issuerOf(data)
    const isStranger = (other: OldLogin): boolean =>
      Boolean(issuer && other.issuer && other.issuer !== issuer) ||
      (hasOwnPrefix(other.id) && !hasOwnPrefix(id))
    return (await this.oldLogins.of(principal)).filter((other) => other.id !== id && !isStranger(other))
  }

  /** Undefined if the session is not stored. Saves a login first, or the node would go by the previous user. */
  private async stored(data: object): Promise<FrameworkSession | undefined> {
    const session = await this.find(data)
    if (!session)
      throw new SojournError(
        'INVALID_REQUEST',
        "devices are found by the request's session object, such as req.session",
      )
    await session.saving
    if (session.hasUnsavedUser) await session.save()
    return session.isStored ? session : undefined
  }
}

function idInSojourn({ id, isInOldStore }: FrameworkSession): string {
  if (!isInOldStore) return id
  throw new SojournError(
    'INVALID_REQUEST',
    'this session is still in the store of migrateFrom, which knows no devices',
  )
}
