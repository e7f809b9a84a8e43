import { dirname, resolve } from 'node:path'
import { coerce, printableName, suggestion } from '#contract'
import { flawInValue } from './characters.js'
import { readSettingsFile } from './file.js'
import { parseSettings, SECRETS } from './parse.js'
import { SETTINGS, type Settings } from './settings.js'
import { StartError } from './start-error.js'
import { flagOf, SETTING_NAMES, variableOf } from './spellings.js'

export { readNamedFile } from './file.js'

export interface SettingsSources {
  /** A YAML or JSON file. `SOJOURN_CONFIG` names one too. */
  file?: string
  environment?: Record<string, string | undefined>
  /** By setting name. Other names are ignored, so a command can pass all of its options. */
  flags?: Record<string, unknown>
  /** Called for input that is allowed, but is most likely a mistake. */
  warn?: (message: string) => void
}

type Given = [name: string, value: unknown, source: string]

const PATHS = ['dataDir', 'tlsCert', 'tlsKey', 'kafkaCa', 'kafkaCert', 'kafkaKey', 'kafkaOauthProvider']
const COMMAND_VARIABLES = ['SOJOURN_CONFIG', 'SOJOURN_URL']
const SETTING_OF_VARIABLE = new Map(SETTING_NAMES.map((name) => [variableOf(name), name]))

/** The file, then the environment, then the flags: for each setting, the last that gives it wins. */
export function loadSettings({ file, environment = {}, flags = {}, warn }: SettingsSources): Settings {
  const path = file ?? environment.SOJOURN_CONFIG
  const inFile = path ? fromFile(path) : []
  if (path && inFile.length === 0) warn?.(`the settings file ${path} has no settings in it`)
  const outsideFile = [...fromEnvironment(environment), ...fromFlags(flags)]
  for (const [, value, source] of outsideFile) {
    const flaw = typeof value === 'string' && flawInValue(value)
    if (flaw) throw new StartError(`${source}: found ${flaw.cause}`)
  }
  const given = [...inFile, ...outsideFile]
  const sources = new Map(given.map(([name, , source]) => [name, source]))
  return parseSettings(Object.fromEntries(given.map(([name, value]) => [name, value])), sources)
}

function fromFile(path: string): Given[] {
  const beside = (value: unknown): unknown =>
    typeof value === 'string' && value !== '' ? resolve(dirname(path), value) : value

  return Object.entries(readSettingsFile(path)).map(([name, value]) => {
    if (PATHS.includes(name)) return [name, beside(value), path]
    const modules = name === 'interceptors' && coerce(SETTINGS.shape.interceptors, value)
    return [name, Array.isArray(modules) ? modules.map(beside) : value, path]
  })
}

function fromEnvironment(environment: Record<string, string | undefined>): Given[] {
  return Object.entries(environment).flatMap(([variable, value]): Given[] => {
    // A file of variables can leave its byte-order mark in front of the first name.
    const misnamed = /^\P{ASCII}+(SOJOURN_\w+)/u.exec(variable)?.[1]
    if (misnamed) throw new StartError(`variable ${misnamed} has a stray character in front of its name`)
    if (value === undefined || !variable.startsWith('SOJOURN_')) return []
    if (COMMAND_VARIABLES.includes(variable) || isServiceLink(variable, value)) return []
    const name = SETTING_OF_VARIABLE.get(variable)
    // Empty means unset, because templates and compose files have no other way to leave a variable out.
    if (name && value === '' && !SECRETS.includes(name)) return []
    if (name && /^(["']).*\1\s*(#.*)?$/s.test(value)) {
      throw new StartError(
        `variable ${variable} has quotes around its value, as \`docker run --env-file\` passes them on: remove them, or if they are part of it, give the setting in the settings file`,
      )
    }
    // A value that was read from a file often ends in a line break.
    if (name) return [[name, value.replace(/[\r\n]+$/, ''), variable]]
    const known = [...SETTING_OF_VARIABLE.keys(), ...COMMAND_VARIABLES]
    throw new StartError(`variable ${printableName(variable)} is no setting${suggestion(variable, known)}`)
  })
}

/** Kubernetes gives every pod such variables for each service nearby that is named `sojourn` or `sojourn-…`. */
function isServiceLink(variable: string, value: string): boolean {
  return (
    /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?$/.test(variable) ||
    (variable.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(value))
  )
}

function fromFlags(flags: Record<string, unknown>): Given[] {
  return SETTING_NAMES.filter((name) => flags[name] !== undefined).map((name) => [
    name,
    flags[name],
    flagOf(name),
  ])
}
