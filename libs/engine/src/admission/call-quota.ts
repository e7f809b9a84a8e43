import { CallFailure } from '../calls/call.js'
import type { Application } from './applications.js'
import { SharedLimit } from './shared-limit.js'

const MAX_BYTES = 128 * 1024 * 1024

/** Decides whether a node has room for one more call, by the number and size of each application's calls in flight. */
export class CallQuota {
  private readonly calls: SharedLimit
  private readonly bytes: SharedLimit

  constructor(maxCalls: number, applications: number) {
    this.calls = new SharedLimit(maxCalls, applications)
    this.bytes = new SharedLimit(MAX_BYTES, applications)
  }

  /** How many calls are being worked on, including those that have already timed out. */
  get callsInFlight(): number {
    return this.calls.total
  }

  assertRoom({ name, maxCallsInFlight = Infinity }: Application, bytes: number): void {
    const taken = this.calls.of(name)
    if (taken >= maxCallsInFlight)
      throw new CallFailure(`this application has its limit of ${maxCallsInFlight} calls in flight`, false)
    if (this.calls.isReachedBy(name) || (bytes > 0 && this.bytes.isReachedBy(name)))
      throw new CallFailure(
        `the node is overloaded, with ${taken} calls in flight for this application`,
        false,
      )
  }

  /** Counts a call until `release`. */
  take({ name }: Application, bytes: number): void {
    this.calls.add(name, 1)
    this.bytes.add(name, bytes)
  }

  release({ name }: Application, bytes: number): void {
    this.calls.add(name, -1)
    this.bytes.add(name, -bytes)
  }
}
