import {
  isSecret,
  kindOf,
  Refusal,
  SECRET_FLAGS,
  type Event,
  type Kind,
  type Sealed,
  type Secrecy,
  type Session,
  type Value,
  type Values,
} from '#domain'
import { openSecret, sealSecret } from '../secrets.js'
import { UnreadableValue, type ValueContext, type ValueInterceptor } from './interceptor.js'

const BITS = 8
const NEEDS_ID = "is secret, and needs the session's id"

export class InterceptorStack {
  private readonly down: ValueInterceptor[]
  private readonly up: ValueInterceptor[]
  private readonly known: number
  private readonly started: ValueInterceptor[] = []

  /** `retired` interceptors only read, so that values stay readable after their interceptor is turned off. */
  constructor(active: readonly ValueInterceptor[], retired: readonly ValueInterceptor[] = []) {
    const all = [...active, ...retired]
    for (const interceptor of all) {
      const { name, bit } = interceptor
      if (!Number.isInteger(bit) || bit < 0 || bit >= BITS)
        throw new Error(`interceptor "${name}" needs a bit from 0 to ${BITS - 1}`)
      const rival = all.find((other) => other !== interceptor && other.bit === bit)
      if (rival) throw new Error(`interceptors "${name}" and "${rival.name}" both claim bit ${bit}`)
    }
    this.down = active.toSorted((a, b) => a.bit - b.bit)
    this.up = all.sort((a, b) => b.bit - a.bit)
    this.known = all.reduce((flags, { bit }) => flags | (1 << bit), SECRET_FLAGS.content)
  }

  get isEmpty(): boolean {
    return this.down.length === 0
  }

  /** Replaces the interceptor that has the same bit as `next`. Neither is started or stopped. */
  replace(next: ValueInterceptor): void {
    for (const stages of [this.down, this.up]) {
      const index = stages.findIndex(({ bit }) => bit === next.bit)
      if (index >= 0) stages[index] = next
    }
  }

  /**
   * Seals and opens one session's values. Without the session's `id`, secrets can be neither sealed nor opened.
   */
  valuesOf(handle: string, id?: string): Values {
    return {
      seal: (kind, name, json, secrecy) => {
        if (secrecy && id === undefined)
          throw new Refusal('INVALID_REQUEST', `${kind} ${JSON.stringify(name)} ${NEEDS_ID}`)
        return this.seal(handle, kind, name, json, secrecy && { id: id!, secrecy })
      },
      open: (kind, name, value) => this.open(handle, kind, name, value, id),
      peek: (kind, name, value) => ifReadable(() => this.open(handle, kind, name, value, id)),
    }
  }

  /** A `secret` is sealed under the session's id first, so no interceptor sees its text. */
  seal(
    handle: string,
    kind: Kind,
    name: string,
    json: string,
    secret?: { id: string; secrecy: Secrecy },
  ): Value {
    if (this.down.length === 0 && !secret) return json
    const context: ValueContext = { handle, kind, name }
    let data: Buffer = Buffer.from(json)
    const size = data.length
    let flags = 0
    if (secret) {
      context.secret = true
      data = sealSecret(data, secret.id, context)
      flags = SECRET_FLAGS[secret.secrecy]
    }
    for (const interceptor of this.down) {
      const written = interceptor.write(data, context)
      if (!written) continue
      if (!Buffer.isBuffer(written))
        throw new TypeError(`write() of the interceptor "${interceptor.name}" gave no Buffer`)
      data = written
      flags |= 1 << interceptor.bit
    }
    return flags === 0 ? json : { flags, size, data }
  }

  /** Returns JSON text, or throws `UnreadableValue`. A secret needs the session's `id`. */
  open(handle: string, kind: Kind, name: string, value: Value, id?: string): string {
    return typeof value === 'string' ? value : this.unseal({ handle, kind, name }, value, id)
  }

  /** Throws `UnreadableValue` if this node lacks the key or the interceptor for a value that `written` leaves. */
  assertKeysFor(session: Session, written: readonly Event[]): void {
    const replaced = new Set(
      written.flatMap((event) => ('name' in event ? `${kindOf(event)} ${event.name}` : [])),
    )
    for (const kind of ['attribute', 'note'] as const) {
      for (const [name, value] of session[`${kind}s`]) {
        if (typeof value === 'string' || replaced.has(`${kind} ${name}`)) continue
        try {
          this.unwrap({ handle: session.handle, kind, name }, value)
        } catch (error) {
          if (!(error instanceof UnreadableValue) || error.lacking) throw error
        }
      }
    }
  }

  private unseal(context: ValueContext, value: Sealed, id?: string): string {
    if (isSecret(value) && id === undefined) throw new UnreadableValue(`${nameOf(context)} ${NEEDS_ID}`, true)
    const data = this.unwrap(context, value)
    // The text is copied into responses unparsed, so a faulty interceptor must not be able to break their syntax.
    const text = isSecret(value) ? openSecret(data, id!, context) : data
    const json = text?.toString() ?? ''
    if (text?.length !== value.size || !isJson(json))
      throw new UnreadableValue(`${nameOf(context)} does not decode to what was written`, false)
    return json
  }

  /** Undoes what the interceptors did. A secret is still sealed afterwards. */
  private unwrap(context: ValueContext, value: Sealed): Buffer {
    const unknown = value.flags & ~this.known
    if (unknown !== 0) {
      throw new UnreadableValue(
        `${nameOf(context)} needs the interceptor of bit ${31 - Math.clz32(unknown)}, which this node lacks`,
        true,
      )
    }
    if (isSecret(value)) context.secret = true

    let { data } = value
    for (const interceptor of this.up) {
      if ((value.flags & (1 << interceptor.bit)) === 0) continue
      try {
        data = interceptor.read(data, context)
      } catch (cause) {
        if (cause instanceof UnreadableValue)
          throw new UnreadableValue(`${nameOf(context)} ${cause.message}`, cause.lacking)
        throw new UnreadableValue(
          `${nameOf(context)} was refused by the interceptor "${interceptor.name}"`,
          false,
          { cause },
        )
      }
    }
    return data
  }

  /** If an interceptor fails to start, those already started are stopped. */
  async start(): Promise<void> {
    try {
      for (const interceptor of this.down) {
        await interceptor.start?.()
        this.started.push(interceptor)
      }
    } catch (error) {
      await this.stop().catch(() => {})
      throw error
    }
  }

  async heartbeat(): Promise<void> {
    for (const interceptor of this.started) await interceptor.heartbeat?.()
  }

  /** Stops the interceptors in reverse order, and all of them even if one fails. */
  async stop(): Promise<void> {
    try {
      await this.started.pop()?.stop?.()
    } finally {
      if (this.started.length > 0) await this.stop()
    }
  }
}

/** Gives undefined in place of throwing `UnreadableValue`. */
export function ifReadable(read: () => string): string | undefined {
  try {
    return read()
  } catch (error) {
    if (error instanceof UnreadableValue) return undefined
    throw error
  }
}

function nameOf({ kind, name }: ValueContext): string {
  return `${kind} ${JSON.stringify(name)}`
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}
