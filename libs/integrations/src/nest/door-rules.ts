import type { Session } from '#contract'
import { denialBodyOf, denialOf, type Requirement } from '../request/requirement.js'
import { type GuardSubclasses, mostLenient, type Opinion } from './guard-subclasses.js'

/** What a gateway asks as a whole, and for each of its handlers. */
export interface GatewayNeeds {
  name: string
  /** Whether `SessionGuard`, or a subclass, is global or on its class. */
  hasGuard: boolean
  whole: Requirement
  handlers: Requirement[]
  /** They have the last word on a client, unless they are in doubt. */
  subclasses?: GuardSubclasses
}

export interface Refusal {
  statusCode: number
  message: string
}

/**
 * Who may connect to a server. Its gateways share their clients, so whoever one of them admits hears them all. That is
 * why a gateway without a guard has no say, unless it is opened with `require: 'nothing'`.
 */
export class DoorRules {
  readonly isOpen: boolean

  private readonly requirements: Requirement[]

  constructor(private readonly gateways: GatewayNeeds[]) {
    this.requirements = gateways.flatMap(({ hasGuard, whole, handlers }) =>
      [whole, ...handlers].filter((requirement) => hasGuard || asksNothing(requirement)),
    )
    this.isOpen = this.requirements.length === 0 || this.requirements.some(asksNothing)
  }

  /** Whether the rules hold for every client, with no subclass to ask. */
  get areFixed(): boolean {
    return this.gateways.every(({ subclasses }) => !subclasses)
  }

  /** Whether any gateway is guarded as a whole, even if some of its handlers are open. */
  async isGuarded(): Promise<boolean> {
    for (const { hasGuard, whole, subclasses } of this.gateways)
      if (hasGuard && !asksNothing(whole) && !(await subclasses?.admitEverybody())) return true
    return false
  }

  /** To meet any one of the requirements is enough. */
  refusalOf(session: Session | undefined): Refusal | undefined {
    const refusals = this.requirements.map((requirement) => {
      const denial = denialOf({ ...session, isNew: !session }, requirement)
      return denial && denialBodyOf(denial, requirement)
    })
    return refusals.includes(undefined) ? undefined : refusals[0]
  }

  async askSubclasses(client: object): Promise<Opinion> {
    const guarded = this.gateways.filter(({ hasGuard }) => hasGuard)
    return mostLenient(
      await Promise.all(guarded.map(async ({ subclasses }) => subclasses?.opinionOf(client) ?? 'doubt')),
    )
  }

  /** What a developer may not expect of a refusal, and what to do about it, by the name of the gateway. */
  surprises(): [gateway: string, advice: string][] {
    if (this.isOpen) return []
    const guarded = this.gateways.filter(({ hasGuard }) => hasGuard).map(({ name }) => name)
    return this.gateways.flatMap(({ name, hasGuard, subclasses }) => {
      if (!hasGuard) return [[name, sharesServer(name, guarded.join(' and '))]]
      return subclasses?.doubt ? [[name, cannotDecide(name, subclasses.doubt)]] : []
    })
  }

  /** Likewise if the subclasses have refused a client that meets the requirements. */
  refusalsOfLogin(): [topic: string, advice: string][] {
    return this.gateways.flatMap(({ name, subclasses }) =>
      subclasses ? [[`${name} login`, refusedLogin(name, subclasses.doubt)]] : [],
    )
  }
}

function asksNothing({ require }: Requirement): boolean {
  return require === 'nothing'
}

function sharesServer(gateway: string, guarded: string): string {
  return (
    `Clients without a login cannot connect to ${gateway}, since it shares its clients with the guarded ${guarded}. ` +
    `Give it a namespace or path of its own, or @SessionOptions({ require: 'nothing' }), with which strangers hear ` +
    'the broadcasts of both.'
  )
}

function refusedLogin(gateway: string, why = 'it refused every handler'): string {
  return (
    `The guard of ${gateway} kept a login from connecting: ${why}. If that is not meant, note that it is asked ` +
    'before handleConnection. Set what it needs in a middleware, or put it on the handlers instead.'
  )
}

function cannotDecide(gateway: string, why: string): string {
  return (
    `Clients without a login cannot connect to ${gateway}, since its guard cannot decide at the handshake: ${why}. ` +
    'To let strangers connect and hear its broadcasts, put the guard on the handlers instead, or give one handler ' +
    `@SessionOptions({ require: 'nothing' }). On the gateway's class, that option opens every handler. ` +
    'Before Nest 12 a global guard sees no message, so put it on the class as well.'
  )
}
