import type { ConnectionOptions } from 'node:tls'
import { z } from 'zod'
import { type Consistency, DEFAULT_TIMEOUT_MS, LIMITS } from '#contract'
import { checkOptions } from '../check-options.js'

export interface SessionClientOptions {
  /**
   * The nodes' TCP addresses, as `host:port`. All addresses of a DNS name are used. In a cluster with shares, the
   * client discovers the other nodes itself.
   */
  nodes: readonly string[]
  apiKey?: string
  /** The timeout of a call that sets none of its own, retries included. Default: 5,000. */
  timeoutMs?: number
  /** The consistency of a read that sets none of its own. Default: the node's setting. */
  consistency?: Consistency
  /** `true` uses TLS with the default certificate authorities. An object is passed to `tls.connect`. */
  tls?: boolean | ConnectionOptions
  /** How long a node may take to accept a connection and answer its first ping. Default: 2,000. */
  connectTimeoutMs?: number
  /** How long a node with calls in flight may stay silent, despite pings, before they are retried. Default: 1,500. */
  silenceMs?: number
  /** Past this many unanswered calls, further ones are refused at once. Default: 50,000. */
  maxPendingCalls?: number
  /** The size of the session cache. A node still validates the cached copy at each read. Zero is off. Default: 16. */
  cacheMegabytes?: number
}

export interface Address {
  host: string
  port: number
}

export interface ClientSettings extends Omit<SessionClientOptions, 'nodes'> {
  nodes: Address[]
  timeoutMs: number
  connectTimeoutMs: number
  silenceMs: number
  maxPendingCalls: number
  cacheMegabytes: number
}

export function parseAddress(text: string): Address | undefined {
  const [, bracketed, named, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text.trim()) ?? []
  const host = bracketed ?? named
  return host && Number(port) > 0 && Number(port) < 65_536 ? { host, port: Number(port) } : undefined
}

const address = z.string().transform((text, context) => {
  const parsed = parseAddress(text)
  if (parsed) return parsed
  context.addIssue('must be host:port, such as 127.0.0.1:7401')
  return z.NEVER
})
const milliseconds = z.int().min(1).max(LIMITS.timeoutMs)

export const CLIENT_OPTIONS = z.strictObject({
  nodes: z.array(address).min(1),
  // A key that comes from a file often ends in a line break, which a node also drops from a variable.
  apiKey: z
    .string()
    .max(1024)
    .overwrite((key) => key.replace(/[\r\n]+$/, ''))
    .optional(),
  timeoutMs: milliseconds.default(DEFAULT_TIMEOUT_MS),
  consistency: z.enum(['fresh', 'strict', 'local']).optional(),
  tls: z.union([z.boolean(), z.looseObject({})], 'must be true, false or options for tls.connect').optional(),
  connectTimeoutMs: milliseconds.default(2000),
  silenceMs: milliseconds.default(1500),
  maxPendingCalls: z.int().min(1).default(50_000),
  cacheMegabytes: z.number().min(0).max(65_536).default(16),
})

/** Refuses unknown options too: a misspelt `tls` would send session ids in the clear. */
export function parseOptions(options: SessionClientOptions): ClientSettings {
  return checkOptions('SessionClient', CLIENT_OPTIONS, options)
}
