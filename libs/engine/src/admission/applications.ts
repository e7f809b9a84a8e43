import { hash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { ALIAS_PREFIX, grants, LIMITS, SCOPES, SojournError, type Scope } from '#contract'
import type { NameTest, Policy } from '#domain'
import { POLICY_NAMES, StartError, type PolicyName, type Settings } from '#settings'

export const DEFAULT_APPLICATION = 'default'

export interface Application extends Policy {
  name: string
  maxActiveSessions?: number
  sessionsPerPrincipal?: { max: number; whenFull: 'end-oldest' | 'refuse' }
  removeUnloadableSessions?: boolean
  maxCallsInFlight?: number
  /** Its policy as this process's own settings have it. */
  stated: Pick<Settings, PolicyName>
}

/** Who is calling. Everything that a call can see or change belongs to its application. */
export interface Caller {
  application: Application
  /** The name of the caller's API key, which is recorded with every event that the caller causes. */
  actor: string | null
  scopes: readonly Scope[]
  /** Set once the caller's key has been removed from the settings. `scopes` is then empty. */
  isRemoved?: true
}

export class Applications {
  /** How many applications could call the node at startup. The node's limits are divided among them. */
  readonly calling: number

  private readonly known: Application[] = []
  /** Keyed by the hash of the API key, so that lookup timing reveals nothing about any key. */
  private callers: Map<string, Caller>
  /** The caller for every request while the node has no API keys. */
  private readonly anybody: Caller

  constructor(private readonly settings: Settings) {
    this.callers = this.callersIn(settings)
    this.anybody = this.trusted(DEFAULT_APPLICATION)
    this.calling = new Set([...this.callers.values()].map(({ application }) => application)).size || 1
  }

  get all(): readonly Application[] {
    return this.known
  }

  get keyless(): boolean {
    return this.callers.size === 0
  }

  authenticate(apiKey: string | undefined): Caller {
    if (this.keyless) return this.anybody
    const caller = typeof apiKey === 'string' ? this.callers.get(hash('sha256', apiKey)) : undefined
    if (!caller)
      throw new SojournError(
        'UNAUTHENTICATED',
        apiKey ? 'the API key is not valid' : 'an API key is required',
      )
    return caller
  }

  /** A caller with every scope and no API key, such as code in the node's own process. */
  trusted(name: string): Caller {
    return {
      application: this.all.find((known) => known.name === name) ?? this.resolve(name, this.settings),
      actor: null,
      scopes: SCOPES,
    }
  }

  /**
   * Loads the API keys from new settings, and returns whether they changed. Existing `Caller` objects are mutated, so
   * that a stream or poll that is already open loses the scopes that its key has lost.
   */
  reloadKeys(settings: Settings): boolean {
    const next = this.callersIn(settings)
    if (isDeepStrictEqual(next, this.callers)) return false
    if (next.size === 0) throw new StartError('no key would be left, which would open the node to everybody')

    const remove = (caller: Caller): void => void Object.assign(caller, { scopes: [], isRemoved: true })
    remove(this.anybody)
    for (const [sha256, caller] of this.callers) {
      const successor = next.get(sha256)
      if (successor?.application === caller.application) next.set(sha256, Object.assign(caller, successor))
      else remove(caller)
    }
    this.callers = next
    return true
  }

  /** A secret stays secret: seals what any other member's pattern names, and exempts only what all of them do. */
  sealAlso(name: string, others: Record<'secret' | 'plain', (string | null)[]>): void {
    const application = this.known.find((known) => known.name === name)!
    Object.assign(application, sealingOf(application.stated, others))
  }

  /** Maps key hashes to callers. A known application keeps its policy, whatever the new settings say. */
  private callersIn(settings: Settings): Map<string, Caller> {
    const { applications, apiKey } = settings
    const callers = new Map<string, Caller>()
    for (const name of new Set([DEFAULT_APPLICATION, ...Object.keys(applications)])) {
      let application = this.known.find((known) => known.name === name)
      if (!application) this.known.push((application = this.resolve(name, settings)))
      for (const key of applications[name]?.keys ?? [])
        callers.set(key.sha256.toLowerCase(), { application, actor: key.name, scopes: key.scopes })
    }
    if (apiKey !== undefined)
      callers.set(hash('sha256', apiKey), { ...this.trusted(DEFAULT_APPLICATION), actor: 'apiKey' })
    return callers
  }

  private resolve(name: string, settings: Settings): Application {
    const own = Object.hasOwn(settings.applications, name) ? settings.applications[name] : undefined
    const chosen = Object.fromEntries(
      POLICY_NAMES.map((key) => [key, own?.[key] ?? settings[key]]),
    ) as Application['stated']
    const stated = { ...chosen, maxInactiveSeconds: chosen.maxInactiveSeconds ?? 1800 }
    return {
      ...stated,
      ...sealingOf(stated, { secret: [], plain: [] }),
      attributeFilter: stated.attributeFilter === undefined ? undefined : wholeName(stated.attributeFilter),
      name,
      stated,
      limits: LIMITS,
      maxCallsInFlight: own?.maxCallsInFlight,
    }
  }
}

export function assertScope({ scopes, isRemoved }: Caller, scope: Scope): void {
  if (grants(scopes, scope)) return
  throw isRemoved
    ? new SojournError('UNAUTHENTICATED', 'the API key is no longer valid')
    : new SojournError('FORBIDDEN', `this API key lacks the scope "${scope}"`)
}

function sealingOf(
  { secretAttributes, plainAttributes }: Application['stated'],
  others: Record<'secret' | 'plain', (string | null)[]>,
): Record<'secretAttributes' | 'plainAttributes', NameTest | undefined> {
  const secret = [...new Set([secretAttributes, ...others.secret])].filter((each) => typeof each === 'string')
  // Stores save some keys under a hashed alias. A pattern cannot test such a key, so every alias is secret.
  const secrets = [...secret, `${ALIAS_PREFIX}.*`].map(wholeName)
  const plain = [...new Set([plainAttributes, ...others.plain])]
  const plains = plain.filter((each) => typeof each === 'string').map(wholeName)
  return {
    secretAttributes:
      secret.length > 0 ? { test: (name) => secrets.some((each) => each.test(name)) } : undefined,
    plainAttributes:
      plains.length === plain.length
        ? { test: (name) => plains.every((each) => each.test(name)) }
        : undefined,
  }
}

function wholeName(pattern: string): RegExp {
  return new RegExp(`^(?:${pattern})$`, 'su')
}
