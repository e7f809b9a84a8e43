import { isIP } from 'node:net'
import { z } from 'zod'
import type { ValueInterceptor } from '#codec'
import { isShare } from './share.js'

import { SCOPES } from '#contract'

/** Returns a token for SASL OAUTHBEARER. `expiresAt` is in milliseconds since 1970, and lets the token be reused. */
export type KafkaTokenProvider = () => KafkaToken | Promise<KafkaToken>
type KafkaToken = string | { token: string; expiresAt?: number }

const SHORTEST_CLUSTER_KEY = 16
const SHARE_RULE = 'must be i/n with i from 1 to n, such as 1/2 or 2/2'
const CENTURY_SECONDS = 100 * 366 * 86_400

const seconds = z.number().min(0).max(CENTURY_SECONDS)
const port = z.int().min(0).max(65_535)
const text = z.string().min(1)
const pattern = text.refine(isPattern, 'is not a regular expression')
const label = z
  .string()
  .regex(/^[\w.-]{1,64}$/, 'must be 1 to 64 letters, digits, dots, dashes or underscores')

/** What an application may set for itself. At the top level, the same names are every application's defaults. */
const policy = {
  maxInactiveSeconds: z
    .number()
    .max(CENTURY_SECONDS)
    .optional()
    .describe('idle timeout; zero or less is never (default: 1800)'),
  maxLifetimeSeconds: seconds.positive().optional().describe('absolute timeout'),
  savePeriodSeconds: seconds
    .optional()
    .describe('log an unchanged access at most this often (default: 60, or 5% of the idle timeout if less)'),
  passivateAfterSeconds: seconds
    .positive()
    .optional()
    .describe('drop a session from memory after this long idle'),
  maxActiveSessions: z.int().min(0).optional().describe('refuse new sessions past this many'),
  sessionsPerPrincipal: z
    .strictObject({
      max: z.int().min(1).max(1000),
      whenFull: z.enum(['end-oldest', 'refuse']).default('end-oldest'),
    })
    .optional(),
  attributeFilter: pattern
    .optional()
    .describe('attributes whose whole name matches this regular expression are never stored'),
  secretAttributes: pattern
    .optional()
    .describe(
      "attributes whose whole name matches this regular expression can be read only with the session's id, as credentials can",
    ),
  plainAttributes: pattern
    .optional()
    .describe(
      'attributes and notes whose whole name matches this regular expression are not taken for credentials',
    ),
  removeUnloadableSessions: z.boolean().optional().describe('end a session whose values cannot be decoded'),
}

export type PolicyName = keyof typeof policy
export const POLICY_NAMES = Object.keys(policy) as PolicyName[]

const application = z.strictObject({
  keys: z
    .array(
      z.strictObject({
        name: label,
        sha256: z
          .string()
          .regex(/^[0-9a-f]{64}$/i, 'must be 64 hexadecimal digits; `sojourn key` prints one'),
        scopes: z.array(z.enum(SCOPES)).min(1),
      }),
    )
    .default([]),
  maxCallsInFlight: z.int().min(1).optional(),
  ...policy,
})

export const SETTINGS = z.strictObject({
  host: text.default('127.0.0.1').describe('address to listen on'),
  httpPort: port.optional().describe('HTTP port (default: 7400, and 7402 for a scavenger)'),
  tcpPort: port.default(7401).describe('TCP port, for SessionClient and Nest microservice clients'),
  tlsCert: text.optional().describe('PEM file with the certificate for HTTP and TCP'),
  tlsKey: text.optional().describe('PEM file with its private key'),
  apiKey: text.optional().describe('one key with every scope, for the application "default"'),
  applications: z.record(label, application).default({}),
  logLevel: z
    .enum(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info')
    .describe('least level to log'),

  dataDir: text.default('.sojourn').describe('folder for local data'),
  brokers: z
    .array(z.string().regex(/^(\[[0-9a-f:.]+\]|[\w.-]+):\d{1,5}$/i, 'must be host:port'))
    .default([])
    .describe('Kafka brokers; without them, the embedded log'),
  topicPrefix: label.default('sojourn').describe('start of every topic and group name'),
  partitions: z
    .int()
    .min(1)
    .max(128)
    .optional()
    .describe('partitions of a new log (default: 12 on Kafka, and 6 on the embedded log)'),
  replicationFactor: z
    .int()
    .min(1)
    .optional()
    .describe("replicas of new topics (default: 3 or all brokers, and never below the cluster's default)"),
  kafkaTls: z.boolean().optional().describe('use TLS to Kafka; implied by kafkaCa and kafkaCert'),
  kafkaCa: text.optional().describe("PEM file with the authority of the brokers' certificates"),
  kafkaCert: text.optional().describe('PEM file with a client certificate for Kafka'),
  kafkaKey: text.optional().describe('PEM file with its private key'),
  kafkaSasl: z
    .enum(['plain', 'scram-sha-256', 'scram-sha-512', 'oauthbearer'])
    .optional()
    .describe('SASL mechanism'),
  kafkaUsername: text.optional().describe('SASL user'),
  kafkaPassword: text.optional().describe('SASL password'),
  kafkaOauthTokenUrl: text
    .refine(isHttpUrl, 'must be an https or http URL, with no user or password in it')
    .optional()
    .describe('OAuth token endpoint, for oauthbearer'),
  kafkaOauthClientId: text.optional().describe('OAuth client id'),
  kafkaOauthClientSecret: text.optional().describe('OAuth client secret'),
  kafkaOauthScope: text.optional().describe('OAuth scope to ask for'),
  kafkaOauthProvider: z
    .union(
      [text, z.custom<KafkaTokenProvider>((value) => typeof value === 'function')],
      'must be the path of a module',
    )
    .optional()
    .describe('module whose default export gives tokens, instead of an endpoint'),
  kafkaOauthExtensions: z
    .record(
      z.string().regex(/^(?!auth$)[A-Za-z]+$/, 'must be letters, and not auth'),
      z.string().regex(/^[\x20-\x7e]+$/, 'must be printable ASCII'),
    )
    .optional()
    .describe('SASL extensions to send with a token'),

  share: z
    .string(SHARE_RULE)
    .trim()
    .refine(isShare, SHARE_RULE)
    .optional()
    .describe('hold only share i/n of the partitions, such as 1/2 (default: all of them)'),
  advertisedHost: text
    .refine(isReachableHost, 'must be a host name or an IP address that others can reach, without a port')
    .optional()
    .describe('name or address at which other nodes and clients reach this node'),
  clusterKey: z
    .array(
      z
        .string()
        .refine(
          (key) => key.trim().length >= SHORTEST_CLUSTER_KEY,
          `must have at least ${SHORTEST_CLUSTER_KEY} characters; \`openssl rand -hex 32\` makes one`,
        ),
    )
    .default([])
    .describe('secrets by which nodes know each other; the first one signs, and all are accepted'),

  consistency: z.enum(['fresh', 'strict', 'local']).default('fresh').describe('of reads that name none'),
  maxStaleSeconds: seconds
    .min(1)
    .default(30)
    .describe('refuse local reads after this long without word from the log'),
  maxCallsInFlight: z
    .int()
    .min(1)
    .default(8192)
    .describe('past this many, answer UNAVAILABLE to an application that has used its share'),
  maxConnections: z
    .int()
    .min(1)
    .optional()
    .describe('of callers with a key (default: half the limit on open files, and at most 50000)'),
  maxReceiveSeconds: z.int().min(1).max(3600).default(30).describe('how long a request may take to arrive'),
  cacheMegabytes: z.number().min(1).max(1_000_000).default(128).describe('bound on the sessions in memory'),
  eviction: z
    .union(
      [z.enum(['never', 'on-exit']), seconds.positive()],
      'must be never, on-exit or a number of idle seconds',
    )
    .default('never')
    .describe('when a session leaves memory before the bound forces it: never, on-exit, or idle seconds'),
  audit: z.boolean().default(true).describe('keep the audit trail on this node'),

  graceSeconds: seconds.default(5).describe('how long the scavenger waits past a deadline'),
  tombstoneAfterSeconds: seconds.default(3600).describe('how long an ended session is remembered'),
  historySeconds: seconds
    .min(1)
    .default(30 * 86_400)
    .describe('how long history is kept'),

  compressAboveBytes: z.int().min(0).optional().describe('compress values larger than this'),
  encryptionKeys: z
    .array(z.string().regex(/^[\w.-]{1,64}:[\w+/-]{43}=?$/, 'must be a name, a colon and 32 bytes in base64'))
    .default([])
    .describe('name:base64 AES-256 keys; the first one writes'),
  metering: z.boolean().default(false).describe('count the values and bytes written and read'),
  interceptors: z
    .array(
      z.union([text, z.custom<ValueInterceptor>((value) => typeof value === 'object' && value !== null)]),
    )
    .default([])
    .describe('modules whose default export is a value interceptor'),

  ...policy,
})

/** Settings as a user gives them. */
export type SettingsInput = z.input<typeof SETTINGS>

/** Settings that have been checked, with their defaults filled in. */
export type Settings = z.output<typeof SETTINGS>

/**
 * Functions that apply reloaded settings to a running process, keyed by the name to log. Each returns whether anything
 * changed. A function that throws must have changed nothing, and its error message must contain no key.
 */
export type Reloaders = Record<string, (settings: Settings) => boolean>

function isReachableHost(text: string): boolean {
  if (/^[0.:]+$/.test(text)) return false
  return isIP(text) !== 0 || /^[\w-]+(\.[\w-]+)*\.?$/.test(text)
}

function isHttpUrl(text: string): boolean {
  const url = URL.canParse(text) && new URL(text)
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password
}

function isPattern(source: string): boolean {
  try {
    return Boolean(new RegExp(source, 'u'))
  } catch {
    return false
  }
}
