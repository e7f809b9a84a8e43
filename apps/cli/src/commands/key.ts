import { createHash, randomBytes } from 'node:crypto'
import type { Command } from 'commander'
import { SCOPES } from '#contract'
import { parseSettings } from '#settings'
import { print, printJson } from '../terminal.js'

interface KeyOptions {
  application: string
  name: string
  scopes: string
  json?: boolean
}

export function key(program: Command): void {
  program
    .command('key')
    .description('make an API key, and the line for the settings file that admits it')
    .option('--application <name>', 'whose sessions it reaches', 'default')
    .option('--name <name>', 'what the audit trail calls it', 'web')
    .option('--scopes <a,b>', `any of ${SCOPES.join(', ')}`, 'sessions,admin')
    .option('--json', 'print JSON, for programs')
    .action(async ({ application, name, scopes, json }: KeyOptions) => {
      // The prefix lets a secret scanner recognise the key, and keeps the key from starting with a dash.
      const key = `sjk_${randomBytes(32).toString('base64url')}`
      const sha256 = createHash('sha256').update(key).digest('hex')
      const checked = parseSettings({ applications: { [application]: { keys: [{ name, sha256, scopes }] } } })
      const entry = checked.applications[application]!.keys[0]!

      if (json) return printJson({ key, application, ...entry })
      await print(
        '# Give this key to the application. It is stored nowhere, and cannot be shown again:',
        `#   ${key}`,
        '# Add its line to the settings file of every node:',
        'applications:',
        `  ${yamlText(application)}:`,
        '    keys:',
        `      - { name: ${yamlText(name)}, sha256: ${sha256}, scopes: [${entry.scopes.join(', ')}] }`,
      )
    })
}

/** Quotes the valid names that have a special meaning in YAML. */
function yamlText(name: string): string {
  return /^(null|-)$/i.test(name) ? `"${name}"` : name
}
