import { type CanActivate, type ExecutionContext, HttpException, type Type } from '@nestjs/common'
import { isObservable, lastValueFrom } from 'rxjs'
import { messageOf } from '#async'

const [CLIENT, DATA] = [0, 1]

/** Stands for a gateway as a whole, since it has no decorators that a guard could go by. */
function anyHandler(): void {}

/** What guards say of a client at its handshake. If they are in doubt, the session alone decides. */
export type Opinion = 'admit' | 'refuse' | 'doubt'

/** To be admitted in one place is to hear every broadcast. */
export function mostLenient(opinions: Opinion[]): Opinion {
  return (['admit', 'doubt'] as const).find((each) => opinions.includes(each)) ?? 'refuse'
}

const handshakes = new WeakSet<object>()

export function isHandshake(context: object): boolean {
  return handshakes.has(context)
}

/** A gateway's guards, if one overrides `SessionGuard.canActivate`. It may admit or refuse anybody, so it is asked. */
export class GuardSubclasses {
  /** Why they could not decide on a client. */
  doubt?: string

  constructor(
    private readonly guards: CanActivate[],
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

  private async ask(client: object, handler: object): Promise<{ opinion: Opinion; doubt?: string }> {
    const args = [client, undefined, Reflect.getMetadata('message', handler) as unknown]
    let doubt: string | undefined
    const context = contextOf(this.gateway, handler, args, (index) => {
      if (index === DATA) doubt ??= 'it reads the message'
      // Only a client of socket.io shows its handshake. Any other has what `handleConnection` will put on it.
      if (index === CLIENT && !('handshake' in client)) doubt ??= 'it reads the client, which ws makes later'
    })
    const admits = await allAdmit(this.guards, context).catch((error: unknown) => {
      if (!isRefusal(error)) doubt ??= `it threw "${messageOf(error)}"`
      return false
    })
    return doubt ? { opinion: 'doubt', doubt } : { opinion: admits ? 'admit' : 'refuse' }
  }
}

/** A `WsException` is known by its method, since its package is optional. */
function isRefusal(error: unknown): boolean {
  return error instanceof HttpException || (error instanceof Error && 'getError' in error)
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
  const context = {
    getType: () => 'ws',
    getClass: () => gateway,
    getHandler: () => handler,
    getArgs: () => args,
    getArgByIndex: (index: number) => getter(index)(),
    switchToWs: () => ({ getClient, getData, getPattern: () => args.at(-1) }),
    switchToHttp: () => ({ getRequest: getClient, getResponse: getData }),
    switchToRpc: () => ({ getData: getClient, getContext: getData }),
  } as ExecutionContext
  handshakes.add(context)
  return context
}
