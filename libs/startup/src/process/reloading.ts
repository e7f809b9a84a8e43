import { statSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { messageOf } from '#async'
import type { Logger } from '#log'
import {
  loadSettings,
  StartError,
  type Reloaders,
  type SettingName,
  type Settings,
  type SettingsSources,
} from '#settings'
import { watchFiles } from './file-watch.js'

const FILES = ['tlsCert', 'tlsKey', 'kafkaCa', 'kafkaCert', 'kafkaKey'] as const
const RELOADED: readonly SettingName[] = [...FILES, 'apiKey', 'clusterKey', 'encryptionKeys']

/** Reads a running process's keys and certificates again. Each kind is replaced whole, or else kept as it was. */
export class Reloading {
  private readonly file: string | undefined
  /** The last settings that could be read. */
  private latest: Settings
  /** Each application's settings as first seen, at startup or in a reload. Their policy applies until a restart. */
  private readonly policies: Map<string, object>

  constructor(
    private readonly atStart: Settings,
    private readonly sources: SettingsSources,
    private readonly reloaders: Reloaders,
    private readonly logger: Logger,
  ) {
    this.file = sources.file ?? sources.environment?.SOJOURN_CONFIG
    this.latest = atStart
    this.policies = new Map(Object.entries({ default: {}, ...atStart.applications }))
  }

  /** Also notices what changed while the process was starting. */
  watch(signal: AbortSignal): Promise<void> {
    const paths = (): string[] =>
      [this.file, ...FILES.map((name) => this.latest[name])].flatMap((path) => path || [])
    return watchFiles(paths, performance.timeOrigin, () => this.reload(), signal)
  }

  reload(): void {
    this.attempt('the settings', () => this.readSettings())
    const changed = Object.entries(this.reloaders)
      .filter(([what, reload]) => this.attempt(what, () => reload(this.latest)))
      .map(([what]) => what)
    this.logger.info({ changed }, 'read the keys and certificates again')
  }

  private readSettings(): void {
    // Skip a pipe: it can be read only once, and opening it again could block for ever.
    if (!this.file || statSync(this.file, { throwIfNoEntry: false })?.isFile() === false) return
    const warn = (message: string): never => {
      throw new StartError(message)
    }
    this.latest = loadSettings({ ...this.sources, warn })
    const settings = this.needingRestart()
    if (settings.length > 0) this.logger.warn({ settings }, 'these settings have changed, and need a restart')
  }

  private needingRestart(): string[] {
    const { atStart, latest, policies } = this
    const names = differences(atStart, latest, [...RELOADED, 'applications'])
    for (const [application, own] of Object.entries(latest.applications)) {
      if (!policies.has(application)) policies.set(application, own)
      for (const name of differences(policies.get(application)!, own, ['keys']))
        names.push(`applications.${application}.${name}`)
    }
    return names
  }

  private attempt<T>(what: string, work: () => T): T | undefined {
    try {
      return work()
    } catch (error) {
      this.logger.error({ cause: messageOf(error) }, `cannot reload ${what}, so nothing of that has changed`)
      return undefined
    }
  }
}

function differences(before: object, after: object, ignored: readonly string[]): string[] {
  return Object.keys({ ...before, ...after }).filter(
    (name) =>
      !ignored.includes(name) && !isDeepStrictEqual(Reflect.get(before, name), Reflect.get(after, name)),
  )
}
