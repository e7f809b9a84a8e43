import { areApart } from '#contract'
import { Baseline } from '../tracking/baseline.js'
import type { NodeSession, Write } from '../tracking/node-session.js'
import { type Draft, isSessionObject, type Loaded, type SessionData } from './context.js'
import { DRIFT_MS, isOver, sameCookie } from './cookie-note.js'
import { type CookieReading, readCookie, readStatedCookie } from './cookie-reading.js'
import { type Location, saveFirst } from './first-save.js'
import { snapshotOf } from './migration/old-store.js'
import type { Followed, RunningRequest } from './running-request.js'
import type { SavingContext } from './saving-context.js'
import { SessionWriter, type WriteOptions } from './session-writer.js'

/** One session object of express-session or @fastify/session. It turns their saves and touches into writes. */
export class FrameworkSession implements Followed {
  request?: RunningRequest
  /** The last save was refused, or its outcome is unknown. */
  failed = false

  private readonly writer: SessionWriter
  private readonly tracked: NodeSession
  private location?: Location
  /** The cookie that goes with the tracked baseline. */
  private savedCookie: CookieReading
  /** The cookie as the framework made it, or as it was at the last write. */
  private cookie?: CookieReading
  /** After `saveEarly`: the draft to restore if the framework never saves, or null if the session was not stored. */
  private beforeEarlySave?: Draft | null
  /** The draft of the framework's last `set`, which may still be under way. */
  private lastSet?: Draft
  private touchedOldAt = -Infinity
  private readonly hadUser: boolean = false
  /** The user that the object named when it was loaded or last saved. */
  private user: string | null = null
  /** That user has logged in again, which the object's data does not show. */
  private hasRepeatedLogin = false

  /** For a `loaded` session, the baseline is taken from `source`: the data that the framework made the object from. */
  constructor(
    private readonly context: SavingContext,
    readonly id: string,
    readonly data: SessionData,
    cookie?: CookieReading,
    loaded?: Loaded,
    source: object = data,
  ) {
    this.cookie = cookie
    this.savedCookie = cookie ?? readCookie(undefined)
    this.writer = new SessionWriter(context, id, loaded?.session, loaded && this.savedCookie.note)
    this.tracked = this.writer.tracked
    if (!loaded) return
    this.location = loaded.old ? 'old store' : 'sojourn'
    this.tracked.baseline = new Baseline(source, context.names.storing)
    // If the data names no user, the stored principal was set by other code, and a save must not clear it.
    const principal = context.principalOf(data)
    this.user = principal
    this.hadUser = principal !== null
    this.writer.user = {
      principal: principal !== null && loaded.session ? loaded.session.principal : principal,
      issuer: context.issuerOf(data),
    }
  }

  get handle(): string | undefined {
    return this.tracked.session?.handle
  }

  get saving(): Promise<void> | undefined {
    return this.tracked.saving
  }

  /** Whether it was loaded, or has been saved. */
  get isStored(): boolean {
    return this.location !== undefined
  }

  /** Whether it was loaded with a user, and names none now. */
  get hasLoggedOut(): boolean {
    return this.hadUser && this.context.principalOf(this.data) === null
  }

  /** Whether it has a login or a logout that is not saved yet. */
  get hasUnsavedUser(): boolean {
    const { context, data, writer } = this
    return (
      this.hasRepeatedLogin ||
      context.principalOf(data) !== this.user ||
      context.issuerOf(data) !== writer.user.issuer
    )
  }

  get isInOldStore(): boolean {
    return this.location === 'old store'
  }

  get isSavedEarly(): boolean {
    return this.beforeEarlySave !== undefined
  }

  /** Whether the application has changed the cookie's settings or its lifetime. */
  get cookieChanged(): boolean {
    const { note, lifetimeMs = Infinity } = this.readCookie()
    const was = this.savedCookie
    if (!sameCookie(was.note, note)) return true
    return !note.expires && Math.abs(lifetimeMs - (was.lifetimeMs ?? Infinity)) >= DRIFT_MS
  }

  /** Whether the cookie's date is still the one that the framework gave it. */
  get hasGivenExpiry(): boolean {
    const { expiresAt, note, lifetimeMs } = this.readCookie()
    return expiresAt === this.cookie?.expiresAt && lifetimeMs === note.originalMaxAge
  }

  get leftMs(): number {
    if (this.location === 'old store') return this.savedCookie.lifetimeMs ?? Infinity
    return (this.tracked.deadline?.expiresAt ?? Infinity) - Date.now()
  }

  /** The object as it is now. Throws if it holds a value that JSON cannot carry. */
  draft(): Draft {
    const { context, data } = this
    const baseline = new Baseline(data, context.names.storing)
    const principal = context.principalOf(data, true)
    return { baseline, principal, issuer: context.issuerOf(data), cookie: this.readCookie() }
  }

  /** Makes the next save or touch a login, even if the user is the same. */
  repeatLogin(): void {
    this.hasRepeatedLogin = true
  }

  save(): Promise<void> {
    this.beforeEarlySave = undefined
    return this.saveAs({})
  }

  /** Once the saves under way have ended, saves again if the last of them failed. */
  saveIfFailed(): Promise<void> | undefined {
    if (this.saving) return this.saving.catch(() => {}).then(() => (this.failed ? this.save() : undefined))
    return this.failed ? this.save() : undefined
  }

  /** A save that the framework has not asked for yet, and that `retract` undoes if it never does. */
  saveEarly(): Promise<void> {
    if (!this.isSavedEarly)
      this.beforeEarlySave = this.lastSet ?? (this.isStored ? this.savedWith(this.savedCookie) : null)
    return this.saveAs({ attributesOnly: true, extend: false })
  }

  async retract(): Promise<void> {
    const before = this.beforeEarlySave
    this.beforeEarlySave = undefined
    if (before === undefined) return
    if (before === null) return this.enqueue(() => this.context.destroy(this.id))
    const data =
      this.context.migration && this.context.names.dataOf(before.baseline.attributes, this.data.cookie)
    return this.enqueue(() => this.write(before, data, { isSave: true, extend: false, attributesOnly: true }))
  }

  /** Saves only the cookie, and counts as an access. Returns undefined if there is nothing to send, as is usual. */
  touch(): Promise<void> | undefined {
    if (this.hasRepeatedLogin) return this.save()
    const extend = this.isExtending()
    const cookie = (this.cookie = this.readCookie())
    const retracting = this.isSavedEarly && this.retract()
    const touching = this.enqueue(() => {
      if (this.location === 'sojourn')
        return this.write(this.savedWith(cookie), undefined, { isSave: false, extend })
      return this.location && extend ? this.context.migration!.touch(this.id, this.data) : undefined
    })
    return retracting ? Promise.all([retracting, touching]).then(() => {}) : touching
  }

  /** Extends the session if half of its idle timeout has passed, unless the cookie has a fixed expiry date. */
  async keepAlive(): Promise<void> {
    const { note } = this.savedCookie
    if (note.expires || this.saving) return
    if (this.location !== 'old store') {
      const { deadline } = this.tracked
      if (deadline && this.leftMs <= deadline.maxInactiveSeconds * 500) await this.tracked.access(this.id)
    } else if (note.originalMaxAge && Date.now() - this.touchedOldAt >= note.originalMaxAge / 2) {
      this.touchedOldAt = Date.now()
      await this.context.migration!.extend(this.id, this.data, note.originalMaxAge)
    }
  }

  private savedWith(cookie: CookieReading): Draft {
    return { baseline: this.tracked.baseline, ...this.writer.user, cookie }
  }

  private isOtherUser({ principal, issuer }: Draft): boolean {
    return principal !== this.user || areApart(issuer, this.writer.user.issuer)
  }

  private readCookie(): CookieReading {
    const { cookie } = this.data
    const isInStep = this.context.countsDown && isSessionObject(this.data)
    return isInStep ? readCookie(cookie) : readStatedCookie(cookie, this.cookie)
  }

  private isExtending(): boolean {
    return this.request?.extend !== false || this.cookieChanged
  }

  /** The draft is taken at once, so a change that is made while this is queued is not part of it. */
  private async saveAs(options: Partial<WriteOptions>): Promise<void> {
    let draft: Draft
    try {
      draft = this.draft()
    } catch (error) {
      this.failed = true
      throw error
    }
    const extend = this.isExtending()
    const data = this.context.migration && this.location !== 'sojourn' ? snapshotOf(this.data) : undefined
    this.cookie = draft.cookie
    if (!options.attributesOnly) this.lastSet = draft
    const isRepeat = this.hasRepeatedLogin
    this.hasRepeatedLogin = false
    await this.enqueue(async () => {
      const isLogin = draft.principal !== null && (isRepeat || this.isOtherUser(draft))
      const login = isLogin
        ? { device: this.request?.device ?? this.context.deviceBehind?.(this.data) }
        : undefined
      try {
        await this.write(draft, data, { isSave: true, extend, login, ...options })
        this.failed = false
      } catch (error) {
        this.hasRepeatedLogin ||= isRepeat
        this.failed = true
        throw error
      }
    })
    this.request?.saved(this)
  }

  private enqueue(write: Write): Promise<void> | undefined {
    const { pending } = this.context
    // Changes to a loaded session merge in any order, but a whole session must not overtake earlier writes.
    const isWhole = !this.isStored && !this.saving
    const queued = this.tracked.enqueue(
      isWhole ? () => pending.after(this.id, async () => write()) : write,
      write,
    )
    return queued && pending.add(this.id, queued)
  }

  /** `data` is the draft in the old store's format. It is given if the session may be in the old store. */
  private write(
    draft: Draft,
    data: SessionData | undefined,
    options: WriteOptions,
  ): Promise<void> | undefined {
    if (isOver(draft.cookie.lifetimeMs))
      return options.attributesOnly ? undefined : this.context.destroy(this.id)

    const cookie = options.attributesOnly && this.isStored ? this.savedCookie : draft.cookie
    const done = (): undefined => {
      this.tracked.baseline = draft.baseline
      this.writer.user = { principal: draft.principal, issuer: draft.issuer }
      if (options.isSave) this.user = draft.principal
      this.savedCookie = cookie
    }
    if (!this.location) return this.store(draft, data, options).then(done)
    if (this.location === 'old store') return this.writeToOld(draft, data!, options).then(done)
    return this.writer.update(draft, options)?.then(done) ?? done()
  }

  private async store(
    draft: Draft,
    oldForm: SessionData | undefined,
    { login }: WriteOptions,
  ): Promise<void> {
    const { context, writer, id, data } = this
    this.location = await saveFirst(context, writer, { id, data, draft, oldForm, login })
  }

  private async writeToOld(draft: Draft, data: SessionData, options: WriteOptions): Promise<void> {
    if (!options.extend && !this.tracked.baseline.deltaTo(draft.baseline)) return
    const moved = await this.context.migration!.write(this.id, data)
    if (!moved) return
    this.location = 'sojourn'
    this.writer.found(moved)
    // The move may or may not have copied this write, so it is repeated. The merge adds nothing twice.
    await this.writer.update(draft, options)
  }
}
