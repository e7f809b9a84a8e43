import { hash } from 'node:crypto'
import { z } from 'zod'
import { isObject } from '../json.js'
import { coerce, fieldOf } from './coerce.js'
import { SETTINGS, type Settings } from './settings.js'
import { StartError } from './start-error.js'
import { bare, printableName, suggestion, type SettingName } from './spellings.js'

interface Fault {
  path: readonly PropertyKey[]
  cause: string
}

/** Pairs in which the first setting requires the second. */
const NEEDS: [SettingName, SettingName][] = [
  ['tlsCert', 'tlsKey'],
  ['tlsKey', 'tlsCert'],
  ['kafkaCert', 'kafkaKey'],
  ['kafkaKey', 'kafkaCert'],
  ['kafkaUsername', 'kafkaSasl'],
  ['kafkaPassword', 'kafkaSasl'],
  ['kafkaOauthTokenUrl', 'kafkaOauthClientId'],
  ['kafkaOauthTokenUrl', 'kafkaOauthClientSecret'],
  ['kafkaOauthClientId', 'kafkaOauthTokenUrl'],
  ['kafkaOauthClientSecret', 'kafkaOauthTokenUrl'],
  ['kafkaOauthScope', 'kafkaOauthTokenUrl'],
]

/** These may not be empty. That is most likely a variable that failed to expand, and unset would drop a protection. */
export const SECRETS: readonly SettingName[] = [
  'apiKey',
  'clusterKey',
  'encryptionKeys',
  'kafkaPassword',
  'kafkaOauthClientSecret',
]

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
}

/**
 * Throws a `StartError` that names the setting and the cause, and never its value. `sources` tells, for each
 * top-level name, the file, variable or flag that gave it.
 */
export function parseSettings(input: unknown, sources?: ReadonlyMap<string, string>): Settings {
  const coerced = coerce(SETTINGS, input)
  const result = SETTINGS.safeParse(coerced, { reportInput: true })
  const fault =
    blankSecretIn(input) ??
    droppedApplicationIn(coerced) ??
    (result.success ? (conflictIn(result.data) ?? saslConflictIn(result.data)) : faultOf(result.error.issues))
  if (!fault) return result.data!

  const source = sources?.get(String(fault.path[0]))
  const subject = fault.path.length > 0 ? `setting ${pathText(fault.path)}` : 'the settings'
  throw new StartError(`${source ? `${source}: ` : ''}${subject} ${fault.cause}`)
}

function blankSecretIn(input: unknown): Fault | undefined {
  for (const name of SECRETS) {
    const text = isObject(input) ? input[name] : undefined
    if (typeof text !== 'string') continue
    if (text.trim() === '') return { path: [name], cause: 'is empty' }
    // If `$NEW` in `$NEW,$OLD` is empty, the node would keep writing under the old key, or in the clear.
    if ((name === 'encryptionKeys' || name === 'clusterKey') && text.trim().startsWith(','))
      return { path: [name, 0], cause: 'is empty' }
  }
  return undefined
}

/** Zod silently drops an application named `__proto__`, along with its API keys. */
function droppedApplicationIn(input: unknown): Fault | undefined {
  const applications = isObject(input) && input.applications
  if (!isObject(applications) || !Object.hasOwn(applications, '__proto__')) return undefined
  return { path: ['applications', '__proto__'], cause: 'has a reserved name' }
}

function faultOf(issues: z.core.$ZodIssue[]): Fault {
  // A misspelt name also causes a "missing" issue for the right name. The unknown name is the more useful error.
  const unknown = issues.find((issue) => issue.code === 'unrecognized_keys')
  if (!unknown) return { path: issues[0]!.path, cause: causeOf(issues[0]!) }

  const name = unknown.keys[0]!
  const parent = unknown.path.reduce<z.core.$ZodType>((schema, key) => fieldOf(schema, key)!, SETTINGS)
  const known = Object.keys((bare(parent) as z.ZodObject).shape)
  return { path: [...unknown.path, name], cause: `is unknown${suggestion(printableName(name), known)}` }
}

function causeOf(issue: z.core.$ZodIssue): string {
  switch (issue.code) {
    case 'invalid_type':
      if (issue.input === undefined) return 'is missing'
      if (issue.input === null) return 'has no value'
      if (issue.message.startsWith('must be')) return issue.message
      return `must be ${TYPE_NAMES[issue.expected] ?? 'a mapping of names to values'}`
    case 'too_small':
      if (issue.origin === 'string' || issue.origin === 'array') return 'is empty'
      return `must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}`
    case 'too_big':
      return `must be at most ${issue.maximum}`
    case 'invalid_value':
      return `must be one of ${issue.values.join(', ')}`
    case 'invalid_key':
      return `has a name that ${causeOf(issue.issues[0]!)}`
    default:
      return /^[a-z]/.test(issue.message) ? issue.message : 'is not valid'
  }
}

function conflictIn(settings: Settings): Fault | undefined {
  for (const [name, needed] of NEEDS) {
    if (settings[name] !== undefined && settings[needed] === undefined) {
      return { path: [name], cause: `needs ${needed} as well` }
    }
  }

  const names = settings.encryptionKeys.map((key) => key.split(':')[0])
  const repeated = names.findIndex((name, index) => names.indexOf(name) < index)
  if (repeated >= 0) return { path: ['encryptionKeys', repeated], cause: 'has the name of an earlier key' }

  const owners = new Map<string, string>()
  if (settings.apiKey) owners.set(hash('sha256', settings.apiKey), 'apiKey')
  for (const [application, { keys }] of Object.entries(settings.applications)) {
    for (const [index, { sha256 }] of keys.entries()) {
      const path = ['applications', application, 'keys', index]
      const owner = owners.get(sha256.toLowerCase())
      if (owner) return { path, cause: `is the same key as ${owner}; \`sojourn key\` makes another` }
      owners.set(sha256.toLowerCase(), pathText(path))
    }
  }

  for (const [index, key] of settings.clusterKey.entries()) {
    const owner = owners.get(hash('sha256', key))
    if (owner)
      return {
        path: ['clusterKey', index],
        cause: `is the same key as ${owner}, and must be a secret that only the nodes have`,
      }
  }
  if (settings.share !== undefined && owners.size > 0 && settings.clusterKey.length === 0)
    return { path: ['share'], cause: 'needs clusterKey as well, since there are API keys' }
  return undefined
}

/** Each SASL mechanism needs its own kind of credentials. The other kind would be silently ignored, so refuse it. */
function saslConflictIn(settings: Settings): Fault | undefined {
  const isGiven = (name: SettingName): boolean => settings[name] !== undefined
  const passwordSettings = ['kafkaUsername', 'kafkaPassword'] as const
  const tokenSources = ['kafkaOauthTokenUrl', 'kafkaOauthProvider'] as const

  if (settings.kafkaSasl !== 'oauthbearer') {
    const stray = [...tokenSources, 'kafkaOauthExtensions' as const].find(isGiven)
    if (stray) return { path: [stray], cause: 'needs kafkaSasl to be oauthbearer' }
    const missing = settings.kafkaSasl && passwordSettings.find((name) => !isGiven(name))
    return missing && { path: ['kafkaSasl'], cause: `needs ${missing} as well` }
  }
  const stray = passwordSettings.find(isGiven)
  if (stray) return { path: [stray], cause: 'is not used when kafkaSasl is oauthbearer' }
  if (tokenSources.filter(isGiven).length === 1) return undefined
  return { path: ['kafkaSasl'], cause: `needs either ${tokenSources.join(' or ')}, and not both` }
}

function pathText(path: readonly PropertyKey[]): string {
  return path
    .map((key) => (typeof key === 'number' ? `[${key}]` : `.${printableName(String(key))}`))
    .join('')
    .slice(1)
}
