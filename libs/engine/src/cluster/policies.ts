import { hash } from 'node:crypto'
import type { StatedSetting } from '#codec'
import type { SettingDifference } from '#contract'
import type { Settings } from '#settings'
import type { Applications } from '../admission/applications.js'

/** A member that has left still counts for this long, so that its restart does not hand the decision to the others. */
export const REMEMBERED_MS = 600_000

const HISTORY = 'historySeconds'

interface Stated {
  settings: StatedSetting[]
  heardAt: number
}

/** The settings on which the members must agree. Until they do, the safer value of each counts where there is one. */
export class Policies {
  private readonly others = new Map<string, Stated>()
  private longestHistory = 0
  private keys: string[]

  constructor(
    private readonly settings: Settings,
    private readonly applications: Applications,
  ) {
    this.keys = settings.encryptionKeys
  }

  /** The longest that any member has, since dropping history cannot be undone. */
  get historySeconds(): number {
    return Math.max(this.settings.historySeconds, this.longestHistory)
  }

  reloadKeys({ encryptionKeys }: Settings): void {
    this.keys = encryptionKeys
  }

  /** What this process announces. A scavenger's other settings decide nothing that a node's do. */
  stated(isNode: boolean): StatedSetting[] {
    const values: [string, unknown][] = [[HISTORY, this.settings.historySeconds]]
    if (isNode) {
      values.push(['encryptionKeys', this.keys.map(fingerprintOf).sort()])
      for (const { name, stated } of this.applications.all)
        for (const [setting, value] of Object.entries(stated)) values.push([pathOf(name, setting), value])
    }
    return values.map(([name, value]) => ({ name, value: JSON.stringify(value ?? null) }))
  }

  hear(member: string, settings: StatedSetting[], ageMs = 0): void {
    const isNews = JSON.stringify(settings) !== JSON.stringify(this.others.get(member)?.settings)
    this.others.set(member, { settings, heardAt: performance.now() - ageMs })
    if (isNews) this.takeSafest()
  }

  forgetDeparted(): void {
    const { size } = this.others
    for (const [member, { heardAt }] of this.others)
      if (performance.now() - heardAt > REMEMBERED_MS) this.others.delete(member)
    if (this.others.size < size) this.takeSafest()
  }

  private takeSafest(): void {
    const all = [...this.others.values()].flatMap(({ settings }) => settings)
    const valuesOf = <T>(setting: string): T[] =>
      all.filter(({ name }) => name === setting).map(({ value }) => JSON.parse(value) as T)
    this.longestHistory = Math.max(0, ...valuesOf<number>(HISTORY))
    for (const { name } of this.applications.all) {
      this.applications.sealAlso(name, {
        secret: valuesOf(pathOf(name, 'secretAttributes')),
        plain: valuesOf(pathOf(name, 'plainAttributes')),
      })
    }
  }
}

/** The settings that some members state differently. With `application`, those of other applications are left out. */
export function differencesAmong(
  members: readonly { id: string; settings: StatedSetting[] }[],
  application?: string,
): SettingDifference[] {
  const stated = new Map<string, Map<string, string[]>>()
  for (const { id, settings } of members) {
    for (const { name, value } of settings) {
      const values = stated.get(name) ?? new Map<string, string[]>()
      stated.set(name, values.set(value, [...(values.get(value) ?? []), id]))
    }
  }
  const isShown = (name: string): boolean =>
    application === undefined || !name.includes('.') || name === pathOf(application, name.split('.').at(-1)!)
  return [...stated]
    .filter(([name, values]) => values.size > 1 && isShown(name))
    .map(([setting, values]) => ({
      setting,
      values: [...values].map(([value, members]) => ({ value: JSON.parse(value) as unknown, members })),
    }))
}

function pathOf(application: string, setting: string): string {
  return `applications.${application}.${setting}`
}

/** The key's name, and enough of a hash to tell other bytes under that name. */
function fingerprintOf(key: string): string {
  const [name, secret] = key.split(':') as [string, string]
  return `${name}:${hash('sha256', Buffer.from(secret, 'base64'), 'hex').slice(0, 8)}`
}
