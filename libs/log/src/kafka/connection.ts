import type { Socket } from 'node:net'
import { Alarm } from '#async'
import { asError, closedError } from '../checks.js'
import type { KafkaLogOptions } from '../log.js'
import { createBroker, senderFor, sessionLifetimeMs, type Broker, type Sasl, type Send } from './kafkajs.js'
import type { Throttling } from './throttling.js'
import { Wire, type Request } from './wire.js'

export const REQUEST_TIMEOUT_MS = 6000
/** How much of a SASL session's lifetime is used. A broker disconnects on a request that arrives after it ends. */
const SESSION_FRACTION = 0.75

export interface ConnectionOptions {
  tls?: KafkaLogOptions['tls']
  sasl?: Sasl
  throttling?: Throttling
}

/** The state of one socket. It is never reused after a fault, so a late response cannot match a new request. */
interface BrokerSocket {
  wire?: Wire
  connecting?: Promise<Open>
  open?: Open
  calls: PendingRequest[]
}

interface Open {
  broker: Broker
  send: Send
  /** When its SASL session is nearly over. */
  replaceAt: number
}

interface PendingRequest {
  timeoutMs: number
  deadline: number
  start: (open: Open) => Promise<void>
  fail: (error: unknown) => void
}

/**
 * One socket to one broker, opened on demand. Every call has a deadline, which does not count the time for which the
 * broker has throttled the connection. A socket whose SASL session is nearly over is replaced between calls, because
 * brokers refuse to authenticate the same socket again within a second of the last time, or under another principal.
 */
export class BrokerConnection {
  #link: BrokerSocket | undefined
  #closed = false
  /** Calls that wait for a throttle to end, or for the socket to be replaced. */
  readonly #held: PendingRequest[] = []
  #throttledUntil = 0
  #throttleTimer: NodeJS.Timeout | undefined
  readonly #alarm = new Alarm(() => this.reset(`no answer in ${this.#mostUrgent()?.timeoutMs} ms`))

  constructor(
    readonly address: string,
    private readonly options: ConnectionOptions,
  ) {}

  get busy(): boolean {
    return this.#held.length > 0 || (this.#link?.calls.length ?? 0) > 0
  }

  send<T>(request: Request<T>, timeoutMs?: number): Promise<T> {
    return this.call((_broker, send) => send(request), timeoutMs)
  }

  /** On a connection that is open and not throttled, `use` runs at once. */
  call<T>(use: (broker: Broker, send: Send) => Promise<T>, timeoutMs = REQUEST_TIMEOUT_MS): Promise<T> {
    if (this.#closed) return Promise.reject(closedError())
    return new Promise<T>((resolve, reject) => {
      const call: PendingRequest = {
        timeoutMs,
        deadline: Infinity,
        start: async ({ broker, send }) => {
          resolve(await use(broker, send))
          this.#finish(call)
        },
        fail: (cause) => {
          const { message, code } = asError(cause) as NodeJS.ErrnoException
          reject(
            this.#closed
              ? closedError()
              : new Error(`Kafka broker ${this.address}: ${message || code}`, { cause }),
          )
          this.#finish(call)
        },
      }
      this.#held.push(call)
      this.#release()
    })
  }

  /** Fails the calls that have not ended. The next one connects again. */
  reset(reason: string): void {
    this.#drop(this.#link, new Error(reason))
  }

  close(): void {
    this.#closed = true
    this.reset('closed')
  }

  #release(): void {
    if (this.#held.length === 0) return
    const now = performance.now()
    if (now < this.#throttledUntil) {
      clearTimeout(this.#throttleTimer)
      this.#throttleTimer = setTimeout(() => this.#release(), Math.ceil(this.#throttledUntil - now))
      return
    }
    const old = this.#link
    if (old?.open && now >= old.open.replaceAt) {
      if (old.calls.length > 0) return
      this.#link = undefined
      old.wire?.socket.destroy()
    }

    const link: BrokerSocket = (this.#link ??= { calls: [] })
    for (const call of this.#held.splice(0)) {
      call.deadline = now + call.timeoutMs
      link.calls.push(call)
      const work = link.open
        ? call.start(link.open)
        : (link.connecting ??= this.#connect(link)).then(call.start)
      work.catch(call.fail)
    }
    this.#watch()
  }

  #finish(call: PendingRequest): void {
    if (this.#link) this.#link.calls = this.#link.calls.filter((other) => other !== call)
    this.#watch()
    this.#release()
  }

  /** A throttling broker responds at once, and then reads nothing more from the socket for `ms`. */
  #throttle(ms: number, apiName?: string): void {
    this.options.throttling?.count(this.address, ms, apiName)
    this.#throttledUntil = Math.max(this.#throttledUntil, performance.now() + ms)
    for (const call of this.#link?.calls ?? []) call.deadline += ms
    this.#watch()
  }

  #mostUrgent(): PendingRequest | undefined {
    let first: PendingRequest | undefined
    for (const call of this.#link?.calls ?? []) if (!first || call.deadline < first.deadline) first = call
    return first
  }

  #watch(): void {
    this.#alarm.set(this.#mostUrgent()?.deadline ?? Infinity)
  }

  async #connect(link: BrokerSocket): Promise<Open> {
    const { tls, sasl } = this.options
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
    const onThrottle = this.#throttle.bind(this)
    try {
      if (!host) throw new Error('an address must be host:port')
      const target = { host, port, sasl, connectionTimeout: REQUEST_TIMEOUT_MS }
      const broker = createBroker(target, open, onThrottle)
      await broker.connect()
      const replaceAt = performance.now() + SESSION_FRACTION * sessionLifetimeMs(broker)
      return (link.open = { broker, send: senderFor(broker, link.wire!, onThrottle), replaceAt })
    } catch (error) {
      this.#drop(link, asError(error))
      throw error
    }
  }

  #drop(link: BrokerSocket | undefined, error: Error): void {
    if (this.#link !== link) return
    this.#link = undefined
    clearTimeout(this.#throttleTimer)
    for (const call of [...(link?.calls ?? []), ...this.#held.splice(0)]) call.fail(error)
    // Only an error makes kafkajs clear its timer for a connection that is still being made.
    link?.wire?.socket.destroy(error)
  }
}

/** A connection to each broker. Each purpose has its own set, since Kafka answers a connection's requests in order. */
export class BrokerConnections {
  readonly #all = new Map<string, BrokerConnection>()
  closed = false

  constructor(private readonly options: ConnectionOptions) {}

  to(address: string): BrokerConnection {
    let connection = this.#all.get(address)
    if (!connection) this.#all.set(address, (connection = new BrokerConnection(address, this.options)))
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
