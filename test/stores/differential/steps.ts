import { promisify } from 'node:util'
import { ODD_VALUES, SHORT_MS } from './scripts.js'

const isObject = (value) => typeof value === 'object' && value !== null
const isPlain = (value) =>
  isObject(value) && !Array.isArray(value) && !value.toJSON && !(value instanceof Map)
const NOT_DATA = ['cookie', 'stamp', '__fastifySessionMetadata']
const keysOf = (object) => Object.keys(object).filter((key) => !NOT_DATA.includes(key))
const make = ({ json, odd }) => (odd ? ODD_VALUES[odd]() : JSON.parse(json))

/** Takes a script's steps on one request's session, in Express or Fastify. */
export class Steps {
  /** What the application could see along the way. */
  readonly seen: unknown[] = []
  private undo = () => {}
  private cookieChangedIn?: object

  constructor(
    private readonly request,
    private readonly isExpress: boolean,
  ) {
    this.look()
  }

  async take(steps, ending?: string) {
    for (const step of steps) {
      if (!this.request.session) return
      await this[step.does](step)
      this.stampIfCookieChanged()
    }
    if (!ending || !this.request.session) return
    this[ending]({ lifetimeMs: -5000 })
    this.stampIfCookieChanged()
  }

  set({ key, value, ...place }) {
    const parent = this.parentAt(place)
    const [had, was] = [Object.hasOwn(parent, key), parent[key]]
    parent[key] = make(value)
    this.undo = () => void (had ? (parent[key] = was) : delete parent[key])
  }

  push({ value, ...place }) {
    const parent = this.parentAt(place)
    const list = Object.values(parent).find(Array.isArray) ?? (parent.cart = [])
    list.push(make(value))
    this.undo = () => void list.pop()
  }

  pop(place) {
    Object.values(this.parentAt(place)).find(Array.isArray)?.shift()
  }

  delete(place) {
    this.withKey(place, (parent, key, was) => {
      delete parent[key]
      this.undo = () => void (parent[key] = was)
    })
  }

  moveLast(place) {
    this.withKey(place, (parent, key, was) => delete parent[key] && (parent[key] = was))
  }

  reverse(place) {
    this.withKey(place, (parent, key, was) => {
      if (isPlain(was)) parent[key] = Object.fromEntries(Object.entries(was).reverse())
    })
  }

  copy(place) {
    this.withKey(place, (parent, key, was) => isPlain(was) && (parent[key] = { ...was }))
  }

  maxAge({ lifetimeMs }) {
    this.changeCookie({ maxAge: lifetimeMs })
  }

  expires({ lifetimeMs }) {
    this.changeCookie({ expires: new Date(Date.now() + lifetimeMs) })
  }

  options({ lifetimeMs }) {
    const { session, res } = this.request
    if (!this.isExpress) session.options({ maxAge: lifetimeMs })
    this.changeCookie({ originalMaxAge: lifetimeMs })
    // Otherwise nothing would give the cookie a date that agrees, and the date is all that Redis goes by.
    if (res?.headersSent || !session.cookie.expires) this.touch()
  }

  noLifetime() {
    this.changeCookie({ expires: this.isExpress && this.request.session.stamp % 2 ? false : null })
  }

  sameSite() {
    this.changeCookie({ sameSite: 'strict' })
  }

  touch() {
    this.request.session.touch()
  }

  save() {
    // connect-redis takes the TTL from the date of the last save, so there a save can end a session early.
    if (this.isExpress && this.request.session.cookie.originalMaxAge < SHORT_MS + 100) this.touch()
    return this.call('save')
  }

  saveUnawaited() {
    // What Fastify takes as saved would depend on the store's speed.
    const saving = this.save()
    return this.isExpress ? undefined : saving
  }

  async reload() {
    await this.call('reload')
    this.look()
  }

  regenerate() {
    return this.call('regenerate')
  }

  destroy() {
    return this.call('destroy')
  }

  unset() {
    this.request.session = null
  }

  private look() {
    // The metadata holds the session's random id.
    const { cookie, __fastifySessionMetadata, ...data } = this.request.session
    const { maxAge, originalMaxAge, sameSite, path, httpOnly } = cookie
    const keys = Object.keys(this.request.session)
    const times = { maxAge: maxAge ?? null, originalMaxAge: originalMaxAge ?? null }
    this.seen.push({ keys, text: JSON.stringify(data), sameSite, path, httpOnly, times })
  }

  private call(method: string) {
    const { session } = this.request
    return promisify(session[method])
      .call(session)
      .catch((error) => this.seen.push(`${method}: ${error.message}`))
  }

  private changeCookie(fields) {
    Object.assign(this.request.session.cookie, fields)
    this.cookieChangedIn = this.request.session
    this.stampIfCookieChanged()
  }

  /** Sojourn means to save a change to the cookie alone, which Redis saves only along with the data. */
  private stampIfCookieChanged() {
    const { session } = this.request
    if (session && session === this.cookieChangedIn) session.stamp = (session.stamp ?? 0) + 1
  }

  private parentAt({ depth, pick }) {
    let parent = this.request.session
    for (; depth > 0; depth--) {
      const children = keysOf(parent)
        .map((key) => parent[key])
        .filter(isPlain)
      parent = children[pick % children.length] ?? parent
    }
    return parent
  }

  private withKey(place, change) {
    const parent = this.parentAt(place)
    const keys = keysOf(parent).filter((key) => key !== '__proto__')
    const key = keys[place.pick % keys.length]
    if (key !== undefined) change(parent, key, parent[key])
  }
}
