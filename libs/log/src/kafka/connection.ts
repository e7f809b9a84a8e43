import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { asError, closedError } from '../checks.js'
import type { KafkaLogOptions } from '../log.js'
import { createBroker, send, type Broker, type Request } from './kafkajs.js'

export const REQUEST_TIMEOUT_MS = 6000

type Security = Pick<KafkaLogOptions, 'tls' | 'sasl'>

/** One socket's life. Nothing is reused after a fault, so a late answer cannot be taken for a new one. */
interface Link {
  socket?: Socket
  broker?: Promise<Broker>
  calls: readonly ((error: Error) => void)[]
}

/** One socket to one broker, opened on demand and in one place. Every call has a deadline. */
export class Connection {
  #link: Link | undefined
  #closed = false

  constructor(
    readonly address: string,
    private readonly security: Security,
  ) {}

  get busy(): boolean {
    return (this.#link?.calls.length ?? 0) > 0
  }

  send<T>(request: Request<T>, timeoutMs?: number): Promise<T> {
    return this.call((broker) => send(broker, request), timeoutMs)
  }

  call<T>(use: (broker: Broker) => Promise<T>, timeoutMs = REQUEST_TIMEOUT_MS): Promise<T> {
    if (this.#closed) return Promise.reject(closedError())
    const link: Link = (this.#link ??= { calls: [] })
    return new Promise<T>((resolve, reject) => {
      const timer = setTimeout(() => this.#drop(link, new Error(`no answer in ${timeoutMs} ms`)), timeoutMs)
      const finish = (): void => {
        clearTimeout(timer)
        link.calls = link.calls.filter((other) => other !== fail)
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
      link.calls = [...link.calls, fail]
      link.broker ??= this.#connect(link)
      link.broker.then(use).then((result) => {
        finish()
        resolve(result)
      }, fail)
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

  async #connect(link: Link): Promise<Broker> {
    const { tls, sasl } = this.security
    const [, bracketed, plain, digits] = /^(?:\[(.+)\]|([^:/]+)):(\d+)$/.exec(this.address) ?? []
    const host = bracketed ?? plain
    const port = Number(digits)
    const open = ({ onConnect }: { onConnect: () => void }): Socket => {
      // kafkajs would quietly replace a socket that has ended.
      if (link.socket || this.#link !== link) throw new Error('the connection was closed')
      const socket = tls
        ? connectTls({ ...tls, host, port, servername: isIP(host!) ? undefined : host }, onConnect)
        : connect({ host, port }, onConnect)
      socket.on('error', (error: Error) => this.#drop(link, error))
      socket.on('close', () => this.#drop(link, new Error('the connection was closed')))
      return (link.socket = socket.setNoDelay(true).setKeepAlive(true, 30_000))
    }
    try {
      if (!host) throw new Error('an address must be host:port')
      const broker = createBroker({ host, port, sasl, connectionTimeout: REQUEST_TIMEOUT_MS }, open)
      await broker.connect()
      return broker
    } catch (error) {
      this.#drop(link, asError(error))
      throw error
    }
  }

  #drop(link: Link, error: Error): void {
    if (this.#link === link) this.#link = undefined
    for (const fail of link.calls) fail(error)
    // Only an error makes kafkajs clear its timer for a connection that is still being made.
    link.socket?.destroy(error)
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
