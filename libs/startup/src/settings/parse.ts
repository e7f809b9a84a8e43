import { hash } from 'node:crypto'
import { coerce, type Fault, faultOf, isObject, pathText } from '#contract'
import { SETTINGS, type Settings } from './settings.js'
import { StartError } from './start-error.js'
import type { SettingName } from './spellings.js'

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

const ON_LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\]):/i

/** These may not be empty. That is most likely a variable that failed to expand, and unset would drop a protection. */
export const SECRETS: readonly SettingName[] = [
  'apiKey',
  'clusterKey',
  'encryptionKeys',
  'kafkaPassword',
  'kafkaOauthClientSecret',
]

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
    (result.success
      ? (conflictIn(result.data) ?? saslConflictIn(result.data) ?? exposedCredentialIn(result.data))
      : faultOf(SETTINGS, result.error.issues))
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

/** Unlike SCRAM, these mechanisms send the credential itself. Only `kafkaTls: false` lets it cross a network bare. */
function exposedCredentialIn({
  brokers,
  kafkaSasl,
  kafkaTls,
  kafkaCa,
  kafkaCert,
}: Settings): Fault | undefined {
  if (kafkaSasl !== 'plain' && kafkaSasl !== 'oauthbearer') return undefined
  if ((kafkaTls ?? kafkaCa ?? kafkaCert) !== undefined) return undefined
  if (brokers.every((broker) => ON_LOOPBACK.test(broker))) return undefined
  return {
    path: ['kafkaSasl'],
    cause: `would send the ${kafkaSasl === 'plain' ? 'password' : 'token'} to Kafka in the clear: set kafkaTls to true, or to false if you trust the network`,
  }
}
