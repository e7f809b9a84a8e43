import type { SessionNode } from '#engine'

export const NODE = Symbol('NODE')
export const LOGGER = Symbol('LOGGER')

/** What an API node and a scavenger have in common. */
export type HostedNode = Pick<SessionNode, 'ready' | 'status' | 'metrics' | 'announce' | 'close'> &
  Partial<Pick<SessionNode, 'drain'>>

/** How long a shutdown waits for calls in flight before it cuts their connections. */
export const DRAIN_MS = 10_000
