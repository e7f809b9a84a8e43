import { type SerializeOptions, serialize } from 'cookie'
import { z } from 'zod'
import {
  checkOptions,
  CLIENT_OPTIONS,
  functionOption,
  SessionClient,
  type SessionClientOptions,
  sessionsOption,
  TIMEOUTS,
} from '#client/core'
import type { Sessions } from '#contract'
import type { SessionsSource } from './options.js'
import { needsSecure } from './session-cookie.js'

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

/** It has Nest's own two options as well, so that one object can configure an API and its front end. */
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

/** Fields that are allowed here and checked by whoever uses them. */
export function checkedLater(...names: string[]): Record<string, z.ZodType> {
  return Object.fromEntries(names.map((name) => [name, z.unknown().optional()]))
}

/** `sourceNames` are the options that say how to open a `Sessions`, for when none is given. */
export function checkBehaviour<T>(owner: string, given: unknown, sourceNames: string[] = CLIENT_NAMES): T {
  const options: Record<string, unknown> = checkOptions(
    owner,
    BEHAVIOUR.extend(checkedLater(...sourceNames)),
    given,
  )
  const stray = options.sessions && sourceNames.find((name) => options[name] !== undefined)
  if (typeof stray === 'string')
    throw new TypeError(`${owner} option "${stray}" has no meaning beside "sessions"`)
  return options as T
}

export function openSessions(options: SessionsSource): Sessions {
  const forClient = Object.entries(options).filter(([name]) => CLIENT_NAMES.includes(name))
  return (
    options.sessions ?? new SessionClient(Object.fromEntries(forClient) as unknown as SessionClientOptions)
  )
}

function isSendable(name: string, attributes?: SerializeOptions): boolean {
  try {
    return Boolean(serialize(name, '', attributes))
  } catch {
    return false
  }
}
