import { type CanActivate, HttpException, type Type } from '@nestjs/common'
import { isObservable, lastValueFrom } from 'rxjs'
import { messageOf } from '#async'
import { handshakeContext } from './handshake-context.js'

/** Stands for a gateway as a whole, since it has no decorators that a guard could go by. */
function anyHandler(): void {}

/** What guards say of a client at its handshake. If they are in doubt, the session alone decides. */
export type Opinion = 'admit' | 'refuse' | 'doubt'

interface Answer {
  opinion: Opinion
  /** Why the guard could not decide. */
  doubt?: string
}

export interface GatewayGuard {
  guard: CanActivate
  /** It also guards routes, and may be written for those alone. */
  isGlobal: boolean
}

/** To be admitted in one place is to hear every broadcast. */
export function mostLenient(opinions: Opinion[]): Opinion {
  return (['admit', 'doubt'] as const).find((each) => opinions.includes(each)) ?? 'refuse'
}

/** A gateway's guards, if one overrides `SessionGuard.canActivate`. It may admit or refuse anybody, so it is asked. */
export class GuardSubclasses {
  /** Why they could not decide on a client. */
  doubt?: string

  constructor(
    private readonly guards: GatewayGuard[],
    private readonly gateway: Type,
    private readonly handlers: object[],
  ) {}

  /** Whether they leave the whole gateway open, as for a `@Public()` on its class. */
  async admitEverybody(): Promise<boolean> {
    return (await this.ask({}, anyHandler)).opinion === 'admit'
  }

  /** Whether they admit this client to any handler, with no message to go by. */
  async opinionOf(client: object): Promise<Opinion> {
    const answers = await Promise.all([anyHandler, ...this.handlers].map((each) => this.ask(client, each)))
    this.doubt = answers.find(({ doubt }) => doubt)?.doubt
    return mostLenient(answers.map(({ opinion }) => opinion))
  }

  /** One guard's doubt does not spare a client the guards after it. */
  private async ask(client: object, handler: object): Promise<Answer> {
    let doubt: string | undefined
    for (const guard of this.guards) {
      const answer = await this.askOne(guard, client, handler)
      if (answer.opinion === 'refuse') return { opinion: 'refuse', doubt: answer.doubt ?? doubt }
      doubt ??= answer.doubt
    }
    return { opinion: doubt ? 'doubt' : 'admit', doubt }
  }

  private async askOne({ guard, isGlobal }: GatewayGuard, client: object, handler: object): Promise<Answer> {
    let doubt: string | undefined
    let wantsRequest = false
    const context = handshakeContext(this.gateway, handler, client, (argument) => {
      if (argument === 'request') wantsRequest = true
      else if (argument === 'data') doubt = 'it reads the message'
      // Only a client of socket.io shows its handshake. Any other has what `handleConnection` will put on it.
      else if (!('handshake' in client)) doubt ??= 'it reads the client, which ws makes later'
    })
    try {
      const result = await guard.canActivate(context)
      const admits = isObservable(result) ? await lastValueFrom(result) : result
      return { opinion: doubt ? 'doubt' : admits ? 'admit' : 'refuse', doubt }
    } catch (error) {
      const opinion = doubt || (isGlobal && wantsRequest && isMissingField(error)) ? 'doubt' : 'refuse'
      return { opinion, doubt: doubt ?? (isRefusal(error) ? undefined : `it threw "${messageOf(error)}"`) }
    }
  }
}

/** As from reading the headers of a client, which has none. The `TypeError` of a failed `fetch` has a cause. */
export function isMissingField(error: unknown): boolean {
  return error instanceof TypeError && error.cause === undefined
}

/** A `WsException` is known by its method, since its package is optional. */
function isRefusal(error: unknown): boolean {
  return error instanceof HttpException || (error instanceof Error && 'getError' in error)
}
