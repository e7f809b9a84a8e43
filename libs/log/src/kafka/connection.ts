import type { Socket } from 'node:net'
import { asError, closedError } from '../checks.js'
import type { KafkaLogOptions } from '../log.js'
import { Alarm } from './alarm.js'
import { createBroker, senderFor, type Broker, type Send } from './kafkajs.js'
import { Wire, type Request } from './wire.js'

export const REQUEST_TIMEOUT_MS = 6000

type Security = Pick<KafkaLogOptions, 'tls' | 'sasl'>

/** One socket's life. Nothing is reused after a fault, so a late answer cannot be taken for a new one. */
interface Link {
  wire?: Wire
  connecting?: Promise<Open>
  open?: Open
  calls: Pending[]
}

interface Open {
  broker: Broker
  send: Send
}

interface Pending {
  timeoutMs: number
  deadline: number
  fail(error: unknown): void
}

/** One socket to one broker, opened on demand and in one place. Every call has a deadline. */
export class Connection {
  #link: Link | undefined
  #closed = false
  readonly #alarm = new Alarm(() => this.reset(`no answer in ${this.#mostUrgent()?.timeoutMs} ms`))

  constructor(
    readonly address: string,
    private readonly security: Security,
  ) {}

  get busy(): boolean {
    return (this.#link?.calls.length ?? 0) > 0
  }

  send<T>(request: Request<T>, timeoutMs?: number): Promise<T> {
    return this.call((_broker, send) => send(request), timeoutMs)
  }

  /** On a connection that is open, `use` runs at once. */
  call<T>(use: (broker: Broker, send: Send) => Promise<T>, timeoutMs = REQUEST_TIMEOUT_MS): Promise<T> {
    if (this.#closed) return Promise.reject(closedError())
    const link: Link = (this.#link ??= { calls: [] })
    return new Promise<T>((resolve, reject) => {
      const finish = (): void => {
        link.calls = link.calls.filter((other) => other.fail !== fail)
        this.#watch()
      }
      const fail = (cause: unknown): void => {
        finish()
        const { message, code } = asError(cause) as NodeJS.ErrnoException
        reject(
          this.#closed
            ? closedError()
            : new Error(`Kafka broker ${this.address}: ${message || code}`, { cause }),
        )
      }
      link.calls.push({ timeoutMs, deadline: performance.now() + timeoutMs, fail })
      this.#watch()
      const start = ({ broker, send }: Open): Promise<T> => use(broker, send)
      const succeed = (result: T): void => {
        finish()
        resolve(result)
      }
      try {
        const work = link.open ? start(link.open) : (link.connecting ??= this.#connect(link)).then(start)
        work.then(succeed, fail)
      } catch (error) {
        fail(error)
      }
    })
  }

  /** Fails the calls in flight. The next one connects again. */
  reset(reason: string): void {
    if (this.#link) this.#drop(this.#link, new Error(reason))
  }

  close(): void {
    this.#closed = true
    this.reset('closed')
  }

  #mostUrgent(): Pending | undefined {
    let first: Pending | undefined
    for (const call of this.#link?.calls ?? []) if (!first || call.deadline < first.deadline) first = call
    return first
  }

  #watch(): void {
    this.#alarm.set(this.#mostUrgent()?.deadline ?? Infinity)
  }

  async #connect(link: Link): Promise<Open> {
    const { tls, sasl } = this.security
    const [, bracketed, plain, digits] = /^(?:\[(.+)\]|([^:/]+)):(\d+)$/.exec(this.address) ?? []
    const host = bracketed ?? plain
    const port = Number(digits)
    const open = ({ onConnect }: { onConnect: () => void }): Socket => {
      // kafkajs would quietly replace a socket that has ended.
      if (link.wire || this.#link !== link) throw new Error('the connection was closed')
      const { socket } = (link.wire = new Wire(host!, port, tls, onConnect))
      socket.on('error', (error: Error) => this.#drop(link, error))
      socket.on('close', () => this.#drop(link, new Error('the connection was closed')))
      return socket
    }
    try {
      if (!host) throw new Error('an address must be host:port')
      const broker = createBroker({ host, port, sasl, connectionTimeout: REQUEST_TIMEOUT_MS }, open)
      await broker.connect()
      return (link.open = { broker, send: senderFor(broker, link.wire!) })
    } catch (error) {
      this.#drop(link, asError(error))
      throw error
    }
  }

  #drop(link: Link, error: Error): void {
    if (this.#link === link) this.#link = undefined
    for (const call of link.calls) call.fail(error)
    // Only an error makes kafkajs clear its timer for a connection that is still being made.
    link.wire?.socket.destroy(error)
  }
}

/** A connection to each broker, for one purpose: Kafka answers a connection's requests strictly in turn. */
export class Connections {
  readonly #all = new Map<string, Connection>()
  closed = false

  constructor(private readonly security: Security) {}

  to(address: string): Connection {
    let connection = this.#all.get(address)
    if (!connection) this.#all.set(address, (connection = new Connection(address, this.security)))
    if (this.closed) connection.close()
    return connection
  }

  reset(reason: string): void {
    for (const connection of this.#all.values()) connection.reset(reason)
  }

  close(): void {
    this.closed = true
    for (const connection of this.#all.values()) connection.close()
  }
}
