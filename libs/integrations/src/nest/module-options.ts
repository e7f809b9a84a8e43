import { type SerializeOptions, serialize } from 'cookie'
import { z } from 'zod'
import { checkOptions, functionOption, sessionsOption, TIMEOUTS } from '#client/core'
import { CLIENT_OPTIONS } from '#client/core'
import { needsSecure } from './session-cookie.js'
import type { SojournModuleAsyncOptions, SojournModuleOptions } from './sojourn.options.js'

const CLIENT_NAMES = Object.keys(CLIENT_OPTIONS.shape)
const LONGEST_TIMER_MS = 2 ** 31 - 1

/** Browsers discard a cookie that breaks one of these rules without a word, and then nobody can log in. */
const COOKIE = z
  .strictObject({
    name: z
      .string()
      .refine((name) => isSendable(name), 'is not a valid name for a cookie')
      .optional(),
    path: z
      .string()
      .refine((path) => path.startsWith('/') && isSendable('sid', { path }), 'must be a path, such as /shop')
      .optional(),
    domain: z
      .string()
      .refine((domain) => isSendable('sid', { domain }), 'must be a domain, such as example.com')
      .optional(),
    httpOnly: z.boolean().optional(),
    sameSite: z.enum(['lax', 'strict', 'none']).optional(),
    secure: z.boolean().optional(),
    partitioned: z.boolean().optional(),
    maxAgeSeconds: z.int().min(1).optional(),
    rolling: z.boolean().optional(),
  })
  .superRefine((cookie, context) => {
    const refuse = (name: string, message: string): void =>
      context.addIssue({ code: 'custom', path: [name], message })
    const { name = '', path = '/', domain, secure, httpOnly } = cookie
    if (secure === false && needsSecure(cookie))
      refuse('secure', "cannot be false with partitioned, sameSite 'none' or a name such as __Host-sid")
    if (/^__Host-/i.test(name) && path !== '/') refuse('path', 'must be / for a __Host- name')
    if (/^__Host-/i.test(name) && domain) refuse('domain', 'must be left out for a __Host- name')
    if (/^__(Host-)?Http-/i.test(name) && httpOnly === false)
      refuse('httpOnly', 'cannot be false for a __Http- or __Host-Http- name')
  })

const BEHAVIOUR = z.strictObject({
  sessions: sessionsOption.optional(),
  cookie: COOKIE.optional(),
  saveOnCreate: z.boolean().optional(),
  ...TIMEOUTS,
  sessionIdOf: functionOption().optional(),
  // `Tickets` checks it. It is never split at commas, which a secret may contain.
  ticketSecret: z.custom().optional(),
  ticketTtlSeconds: z.number().positive().optional(),
  listenTimeoutMs: z.number().min(0).max(LONGEST_TIMER_MS).optional(),
})

/** `SessionClient` checks its own options, and the test node its settings. */
const checkedLater = (...names: string[]): Record<string, z.ZodType> =>
  Object.fromEntries(names.map((name) => [name, z.unknown().optional()]))

const FOR_ROOT = BEHAVIOUR.extend(checkedLater(...CLIENT_NAMES))
const FOR_TESTING = BEHAVIOUR.extend(checkedLater('node'))
const SOURCES = ['useFactory', 'useClass', 'useExisting'] as const
const FOR_ROOT_ASYNC = z.strictObject(
  checkedLater(...SOURCES, 'imports', 'inject', 'provideInjectionTokensFrom'),
)

export function checkRootOptions(given: unknown): SojournModuleOptions {
  const options = checkOptions('SojournModule', FOR_ROOT, given)
  refuseBesideSessions(options, CLIENT_NAMES)
  return options as unknown as SojournModuleOptions
}

export function checkTestingOptions(given: unknown): SojournModuleOptions {
  const options = checkOptions('SojournModule.forTesting', FOR_TESTING, given)
  refuseBesideSessions(options, ['node'])
  return options as unknown as SojournModuleOptions
}

/** Only says where the options come from. A module option that is given here would be ignored. */
export function checkAsyncOptions(options: SojournModuleAsyncOptions): void {
  checkOptions('SojournModule.forRootAsync', FOR_ROOT_ASYNC, options)
  if (SOURCES.filter((name) => options[name]).length !== 1)
    throw new TypeError('SojournModule.forRootAsync needs one of useFactory, useClass or useExisting')
}

export function clientOptionsIn(options: object): object {
  return Object.fromEntries(Object.entries(options).filter(([name]) => CLIENT_NAMES.includes(name)))
}

function refuseBesideSessions(options: Record<string, unknown>, names: string[]): void {
  const stray = options.sessions && names.find((name) => options[name] !== undefined)
  if (typeof stray === 'string')
    throw new TypeError(`SojournModule option "${stray}" has no meaning beside "sessions"`)
}

function isSendable(name: string, attributes?: SerializeOptions): boolean {
  try {
    return Boolean(serialize(name, '', attributes))
  } catch {
    return false
  }
}
