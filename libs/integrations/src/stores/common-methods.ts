import { type Attributes, type Device, SojournError } from '#contract'
import { answer, type Callback } from './callbacks.js'
import { Devices, type Ended, type LogoutUserOptions } from './devices.js'
import { findAll } from './find-all.js'
import type { FrameworkSession } from './framework-session.js'
import { type MigrateAllOptions, migrateAll, type MigrationProgress } from './migration/migrate-all.js'
import { isProvisional } from './migration/mover.js'
import type { UserId } from './principal.js'
import { NO_IDS, type StoreCore } from './store-core.js'

/** The methods on many sessions, which are the same in Express and in Fastify. */
export interface CommonMethods<Data> {
  /** The sessions of the user of a request's session, with the browser and the address of each. This one is first. */
  devices(session: object): Promise<Device[]>
  /** Ends the session with this handle, if it is the same user's. */
  logoutDevice(session: object, handle: string): Promise<Ended>
  /** Ends all of the user's sessions but this one. */
  logoutOthers(session: object): Promise<Ended>
  /** As `sessions.revoke({ principal, issuer })`, but also in the `migrateFrom` store. Needs the `admin` scope. */
  logoutUser(principal: UserId, options?: LogoutUserOptions): Promise<Ended>
  /** Every live session, without its id, which Sojourn does not keep. Needs the `admin` scope. */
  all(callback?: Callback<Data[]>): Promise<Data[]>
  /** Always fails, with an error that says what to use in place of connect-redis's `ids`. */
  ids(callback?: Callback<string[]>): Promise<string[]>
  /** Needs the `admin` scope. */
  length(callback?: Callback<number>): Promise<number>
  /** Ends every session of the application. Needs the `admin` scope. */
  clear(callback?: Callback): Promise<void>
  /** Moves the sessions that are still in the `migrateFrom` store. Safe to run under live traffic, and to repeat. */
  migrateAll(options?: MigrateAllOptions): Promise<MigrationProgress>
}

type Find = (session: object) => FrameworkSession | undefined
type WithCommonMethods<Data extends object, Base> = new (
  core: StoreCore<Data>,
  find: Find,
) => CommonMethods<Data> & Base

/** A mixin, since a store for Express must extend express-session's class. */
export function withCommonMethods<Data extends object, Base extends object>(
  base: abstract new () => Base,
): WithCommonMethods<Data, Base> {
  class Store extends (base as abstract new () => object) implements CommonMethods<Data> {
    private readonly userDevices: Devices

    constructor(
      private readonly storeCore: StoreCore<Data>,
      find: Find,
    ) {
      super()
      this.userDevices = new Devices(
        storeCore.context,
        async (data) => find(data) ?? storeCore.loadAround(data),
      )
    }

    devices(session: object): Promise<Device[]> {
      return this.userDevices.list(session)
    }

    logoutDevice(session: object, handle: string): Promise<Ended> {
      return this.userDevices.logoutOne(session, handle)
    }

    logoutOthers(session: object): Promise<Ended> {
      return this.userDevices.logoutOthers(session)
    }

    logoutUser(principal: UserId, options?: LogoutUserOptions): Promise<Ended> {
      return this.userDevices.logoutUser(principal, options)
    }

    all(callback?: Callback<Data[]>): Promise<Data[]> {
      return answer(allIn(this.storeCore) as Promise<Data[]>, callback)
    }

    ids(callback?: Callback<string[]>): Promise<string[]> {
      return answer(Promise.reject(new SojournError('INVALID_REQUEST', NO_IDS)), callback)
    }

    length(callback?: Callback<number>): Promise<number> {
      return answer(count(this.storeCore), callback)
    }

    clear(callback?: Callback): Promise<void> {
      return answer(endAll(this.storeCore), callback)
    }

    migrateAll(options?: MigrateAllOptions): Promise<MigrationProgress> {
      return migrateAll(this.storeCore.context.migration, options)
    }
  }
  return Store as unknown as WithCommonMethods<Data, Base>
}

async function allIn(core: StoreCore<object>): Promise<Attributes[]> {
  const { sessions, migration, warn } = core.context
  warn('SOJOURN_NO_IDS')
  const all = (await migration?.old.all()) ?? []
  for await (const session of findAll(sessions)) if (!isProvisional(session)) all.push(core.dataIn(session))
  return all
}

async function count({ context: { sessions, migration } }: StoreCore<object>): Promise<number> {
  return ((await migration?.old.length()) ?? 0) + (await sessions.count())
}

async function endAll({ context: { sessions, migration } }: StoreCore<object>): Promise<void> {
  await migration?.old.clear()
  await sessions.revoke({ all: true })
}
