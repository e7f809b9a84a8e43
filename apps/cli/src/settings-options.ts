import { Option, type Command } from 'commander'
import { unwrapped, printable } from '#contract'
import {
  flagOf,
  loadSettings,
  SETTING_NAMES,
  SETTINGS,
  type SettingName,
  type Settings,
  type SettingsSources,
} from '#settings'

const PLACEHOLDERS: Record<string, string> = {
  boolean: '[true|false]',
  number: '<n>',
  array: '<a,b>',
  object: '<json>',
  record: '<json>',
}

/** The settings that any command which reads the log itself is likely to need. */
export const LOG_SETTINGS: SettingName[] = SETTING_NAMES.filter((name) =>
  /^(dataDir|brokers|topicPrefix|kafka.*|encryptionKeys|interceptors|logLevel)$/.test(name),
)

/** Gives a command `--config` and a flag for every setting. Its help lists those that are `shown`. */
export function withSettings(command: Command, shown: readonly SettingName[] = SETTING_NAMES): Command {
  command.option('-c, --config <file>', 'YAML or JSON file of settings (env: SOJOURN_CONFIG)')
  for (const name of SETTING_NAMES) {
    const schema = SETTINGS.shape[name]
    const { def } = unwrapped(schema)._zod
    const flags = `${flagOf(name)} ${PLACEHOLDERS[def.type] ?? '<value>'}`
    command.addOption(new Option(flags, helpFor(name)).hideHelp(!shown.includes(name)))
    if (def.type === 'boolean') command.addOption(new Option(flagOf(name).replace('--', '--no-')).hideHelp())
  }
  return command.addHelpText(
    'after',
    '\nEach setting is also a variable and a name in the file: --data-dir, SOJOURN_DATA_DIR, dataDir.',
  )
}

/** The settings of a command that was given `withSettings`. Throws a `StartError`. */
export function settingsOf(command: Command): Settings {
  return loadSettings(sourcesOf(command))
}

export function sourcesOf(command: Command): SettingsSources {
  const flags = command.opts<{ config?: string }>()
  const warn = (message: string): void => console.error(`sojourn: warning: ${printable(message)}`)
  return { file: flags.config, environment: process.env, flags, warn }
}

/** The default appears only in the help text. As a commander default it would override the file and the environment. */
function helpFor(name: SettingName): string {
  const schema = SETTINGS.shape[name]
  const fallback = schema.safeParse(undefined).data
  const inner = unwrapped(schema)
  const choices = 'enum' in inner ? `: ${Object.keys(inner.enum as object).join(', ')}` : ''
  const text = `${schema.description ?? 'see docs/settings.md'}${choices}`
  if (fallback === undefined || typeof fallback === 'object' || typeof fallback === 'function') return text
  return `${text} (default: ${fallback})`
}
