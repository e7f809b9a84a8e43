import type { Reloaders } from '#settings'

export const NODE = Symbol('NODE')
export const LOGGER = Symbol('LOGGER')

/** What an API node and a scavenger have in common. */
export interface HostedNode {
  readonly reloaders: Reloaders
  ready(): Promise<void>
  /** The body of the readiness answer. */
  status(): { ready: boolean }
  metrics(): Promise<string>
  /** Tells the cluster where this process listens. */
  announce(addresses: { http?: string; tcp?: string }): void
  /** Stops being ready, before the servers close. */
  drain?(): void
  close(): Promise<void>
}

/** How long a shutdown waits for calls in flight before it cuts their connections. */
export const DRAIN_MS = 10_000
