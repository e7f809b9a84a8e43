import { z } from 'zod'
import { checkOptions } from '#client/core'
import { areApart, type Device, SojournError } from '#contract'
import { findAll } from './find-all.js'
import type { FrameworkSession } from './framework-session.js'
import { type OldLogin, OldLogins } from './migration/old-logins.js'
import { hasOwnPrefix, type Ownership, OWNERSHIP } from './migration/own-sessions.js'
import { principalFrom, type UserId } from './principal.js'
import type { SavingContext } from './saving-context.js'

export interface Ended {
  ended: number
}

export interface LogoutUserOptions extends Ownership {
  /** Spares a user to whom another provider gave the same id. */
  issuer?: string
}

const LOGOUT_USER = OWNERSHIP.extend({ issuer: z.string().min(1).optional() })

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
    return this.endInBoth(this.othersInOld(session), () =>
      session.isInOldStore ? this.revokeOthers(session) : this.context.sessions.logoutOthers(session.id),
    )
  }

  async logoutUser(user: UserId, options: LogoutUserOptions = {}): Promise<Ended> {
    const principal = principalFrom(user)
    if (principal === null) throw new SojournError('INVALID_REQUEST', "logoutUser needs a user's id")
    const { issuer, ownsId = (id: string) => this.seemsOurs(id) } = checkOptions(
      'logoutUser()',
      LOGOUT_USER,
      options,
    )
    const isOwn = (login: OldLogin): boolean => !areApart(issuer, login.issuer) && ownsId(login.id)
    const searching = this.oldLogins?.of(principal).then((logins) => logins.filter(isOwn))
    return this.endInBoth(searching, () => this.context.sessions.revoke({ principal, issuer }))
  }

  /** Warns of an id that does not, since it may be ours all the same. */
  private seemsOurs(id: string): boolean {
    if (!hasOwnPrefix(id)) return true
    this.context.warn('SOJOURN_FOREIGN_KEYS')
    return false
  }

  /** Does what a node's `logoutOthers` would, for a session that no node knows. */
  private async revokeOthers({ id, data }: FrameworkSession): Promise<Ended> {
    const { sessions } = this.context
    const principal = this.context.principalOf(data)
    if (principal === null) return { ended: 0 }
    const issuer = this.context.issuerOf(data)
    const handles = new Set<string>()
    for await (const { handle } of findAll(sessions, { principal, issuer })) handles.add(handle)
    // Another request may have moved this session meanwhile.
    const moved = await sessions.get(id)
    if (moved) handles.delete(moved.handle)

    let ended = 0
    for (const handle of handles) ended += (await sessions.revoke({ principal, handle })).ended
    return { ended }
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
      areApart(issuer, other.issuer) || (hasOwnPrefix(other.id) && !hasOwnPrefix(id))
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
