import { constants } from 'node:os'
import type { Command } from 'commander'
import type { Settings } from '#settings'
import { LOG_SETTINGS, settingsOf, withSettings } from './settings-options.js'
import { remark } from './terminal.js'
import type * as Tools from './tools/index.js'

const PROGRESS_MS = 2000

/** A command that works on the log itself, and needs no node. */
export function toolCommand(program: Command, usage: string, description: string): Command {
  return withSettings(program.command(usage).description(description), LOG_SETTINGS)
}

/** Loads the tools, which takes a while, and runs one of them with progress and warnings on stderr. */
export async function runTool<T>(
  command: Command,
  tool: (tools: typeof Tools, settings: Settings, surroundings: Tools.Surroundings) => Promise<T>,
): Promise<T> {
  const settings = settingsOf(command)
  // Exits through `process.exit`, since the default signal handling would leave the temporary files behind.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.on(signal, () => process.exit(128 + constants.signals[signal]))
  const { createLogger } = await import('#process')
  // The progress lines replace the `info` lines that a service would log.
  const logger = createLogger(settings.logLevel === 'info' ? 'warn' : settings.logLevel)
  const progress = settings.logLevel === 'silent' ? () => {} : progressLines()
  return tool(await import('./tools/index.js'), settings, { logger, progress })
}

/** A line when a stage begins, and one every few seconds while it lasts. */
function progressLines(): Tools.Surroundings['progress'] {
  let last = { stage: '', at: 0 }
  return (stage, done, total) => {
    const at = performance.now()
    if (stage === last.stage && at - last.at < PROGRESS_MS) return
    remark(stage === last.stage ? `${stage}: ${Math.floor((100 * done) / Math.max(total, 1))}%` : `${stage}…`)
    last = { stage, at }
  }
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`
}
