import { type Device, type Sessions, SojournError } from '#contract'
import type { FrameworkSession } from './framework-session.js'

export interface Ended {
  ended: number
}

/** Lists and ends the sessions of the user of a request's session. */
export class Devices {
  constructor(
    private readonly sessions: Sessions,
    private readonly find: (data: object) => FrameworkSession | undefined,
  ) {}

  async list(data: object): Promise<Device[]> {
    const id = await this.idOf(data)
    return id === undefined ? [] : this.sessions.devices(id)
  }

  async logoutOne(data: object, handle: string): Promise<Ended> {
    const id = await this.idOf(data)
    return id === undefined ? { ended: 0 } : this.sessions.logoutDevice(id, handle)
  }

  async logoutOthers(data: object): Promise<Ended> {
    const id = await this.idOf(data)
    return id === undefined ? { ended: 0 } : this.sessions.logoutOthers(id)
  }

  /** Undefined if the session is not stored. Saves a login first, or the node would go by the previous user. */
  private async idOf(data: object): Promise<string | undefined> {
    const session = this.find(data)
    if (!session)
      throw new SojournError(
        'INVALID_REQUEST',
        "devices are found by the request's session object, such as req.session",
      )
    await session.saving
    if (session.hasUnsavedUser) await session.save()
    if (session.isInOldStore)
      throw new SojournError(
        'INVALID_REQUEST',
        'this session is still in the store of migrateFrom, which knows no devices',
      )
    return session.isStored ? session.id : undefined
  }
}
