import type { ValueInterceptor } from '#codec'
import type { Consistency } from '#contract'
import { parseNodeOptions, type NodeOptions } from '../local-sessions.js'
import type { Logger } from '#log'
import { StartError } from '#settings'

// Written out, and not inferred from the node's schema, so that the published types do not need zod.

interface Policy {
  /** The idle timeout. Zero or less means no idle timeout. Default: 1,800. */
  maxInactiveSeconds?: number
  /** The absolute timeout. */
  maxLifetimeSeconds?: number
  /** Default: 0. A session can outlive its idle timeout by up to this period. */
  savePeriodSeconds?: number
  passivateAfterSeconds?: number
  maxActiveSessions?: number
  sessionsPerPrincipal?: { max: number; whenFull?: 'end-oldest' | 'refuse' }
  attributeFilter?: string
  secretAttributes?: string
  plainAttributes?: string
  removeUnloadableSessions?: boolean
}

/** The node settings that apply to a test node, which has no port, data folder or broker. */
export interface TestNodeSettings extends Policy {
  /** The application whose sessions to use. Default: `default`. */
  application?: string
  applications?: Record<string, Policy>
  /** For example, a pino logger. By default, messages at `logLevel` or above go to the console. */
  logger?: Logger
  /** Default: `warn`. */
  logLevel?: 'debug' | 'info' | 'warn' | 'error' | 'silent'
  /** Default: 2. */
  partitions?: number
  consistency?: Consistency
  maxStaleSeconds?: number
  maxCallsInFlight?: number
  cacheMegabytes?: number
  eviction?: 'never' | 'on-exit' | number
  audit?: boolean
  /** Default: 0, so that `advance` ends a session as soon as its deadline has passed. */
  graceSeconds?: number
  tombstoneAfterSeconds?: number
  historySeconds?: number
  compressAboveBytes?: number
  encryptionKeys?: string[]
  metering?: boolean
  interceptors?: ValueInterceptor[]
}

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const

export function parseTestSettings(given: TestNodeSettings): ReturnType<typeof parseNodeOptions> {
  const { partitions = 2, graceSeconds = 0, savePeriodSeconds = 0, logLevel = 'warn' } = given
  const logger = given.logger ?? consoleLogger(logLevel)
  const options: NodeOptions = { ...given, partitions, graceSeconds, savePeriodSeconds, logger }
  const parsed = parseNodeOptions(options)
  if (parsed.settings.brokers.length > 0)
    throw new StartError('setting brokers has no meaning for a test node, whose log is in memory')
  if (parsed.settings.interceptors.some((interceptor) => typeof interceptor === 'string'))
    throw new StartError('setting interceptors: a test node takes the interceptor itself, not its file name')
  return parsed
}

function consoleLogger(least: (typeof LEVELS)[number]): Logger {
  const at =
    (level: keyof Logger): Logger[keyof Logger] =>
    (fields, message) => {
      if (LEVELS.indexOf(level) >= LEVELS.indexOf(least)) console[level](`sojourn: ${message}`, fields)
    }
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
}
