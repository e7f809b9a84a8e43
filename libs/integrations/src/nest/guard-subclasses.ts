import type { CanActivate, ExecutionContext, Type } from '@nestjs/common'
import { isObservable, lastValueFrom } from 'rxjs'
import { logger } from './exceptions.js'

/** `unknown` is from a guard that needs what a handshake lacks. */
type Answer = 'admits' | 'refuses' | 'unknown'

const [CLIENT, DATA] = [0, 1]

/** Stands for a gateway as a whole, since it has no decorators that a guard could go by. */
function anyHandler(): void {}

const warnedOf = new WeakSet<Type>()

/** A gateway's guards that override `SessionGuard.canActivate`. They may admit anybody, so they have to be asked. */
export class GuardSubclasses {
  constructor(
    private readonly guards: CanActivate[],
    private readonly gateway: Type,
    private readonly handlers: object[],
  ) {}

  /** Whether they leave the whole gateway open, as for a `@Public()` on its class. */
  async admitEverybody(): Promise<boolean> {
    return (await this.ask({}, anyHandler)) === 'admits'
  }

  /** Whether there may be a message that they would take from this client. */
  async mayAdmit(client: object): Promise<boolean> {
    const answers = await Promise.all([anyHandler, ...this.handlers].map((each) => this.ask(client, each)))
    if (answers.includes('admits')) return true
    if (!answers.includes('unknown')) return false
    if (!warnedOf.has(this.gateway))
      logger.warn(
        `Strangers can connect to ${this.gateway.name} and hear its broadcasts, since its guard cannot decide ` +
          'at the handshake. Have it call super.canActivate first, or add SessionGuard itself.',
      )
    warnedOf.add(this.gateway)
    return true
  }

  private async ask(client: object, handler: object): Promise<Answer> {
    const args = [client, undefined, Reflect.getMetadata('message', handler) as unknown]
    let needsMore = false
    const context = contextOf(this.gateway, handler, args, (index) => {
      // Only a client of socket.io shows its handshake. Any other has what `handleConnection` will put on it.
      needsMore ||= index === DATA || (index === CLIENT && !('handshake' in client))
    })
    try {
      if (await allAdmit(this.guards, context)) return 'admits'
    } catch (error) {
      // A crash is no refusal. A request-scoped guard, for one, has no dependencies yet.
      needsMore ||= error instanceof TypeError
    }
    return needsMore ? 'unknown' : 'refuses'
  }
}

async function allAdmit(guards: CanActivate[], context: ExecutionContext): Promise<boolean> {
  for (const guard of guards) {
    const result = await guard.canActivate(context)
    if (!(isObservable(result) ? await lastValueFrom(result) : result)) return false
  }
  return true
}

/** The context that Nest would make for a message. `onRead` hears which of its arguments a guard picks. */
function contextOf(
  gateway: Type,
  handler: object,
  args: unknown[],
  onRead: (index: number) => void,
): ExecutionContext {
  const getter = (index: number) => (): unknown => {
    onRead(index)
    return args[index]
  }
  const [getClient, getData] = [getter(CLIENT), getter(DATA)]
  return {
    getType: () => 'ws',
    getClass: () => gateway,
    getHandler: () => handler,
    getArgs: () => args,
    getArgByIndex: (index: number) => getter(index)(),
    switchToWs: () => ({ getClient, getData, getPattern: () => args.at(-1) }),
    switchToHttp: () => ({ getRequest: getClient, getResponse: getData }),
    switchToRpc: () => ({ getData: getClient, getContext: getData }),
  } as ExecutionContext
}
