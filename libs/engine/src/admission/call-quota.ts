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

  /** Returns the reason to refuse the application's next call, or undefined if there is room. */
  refusal({ name, maxCallsInFlight }: Application, bytes: number): string | undefined {
    if (maxCallsInFlight !== undefined && this.calls.of(name) >= maxCallsInFlight)
      return `this application has its limit of ${maxCallsInFlight} calls in flight`
    if (this.calls.isReachedBy(name) || (bytes > 0 && this.bytes.isReachedBy(name)))
      return `the node is overloaded, with ${this.calls.of(name)} calls in flight for this application`
    return undefined
  }

  take({ name }: Application, bytes: number): void {
    this.calls.add(name, 1)
    if (bytes > 0) this.bytes.add(name, bytes)
  }

  release({ name }: Application, bytes: number): void {
    this.calls.add(name, -1)
    if (bytes > 0) this.bytes.add(name, -bytes)
  }
}
