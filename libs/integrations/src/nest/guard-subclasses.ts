import { type CanActivate, type ExecutionContext, HttpException, type Type } from '@nestjs/common'
import { isObservable, lastValueFrom } from 'rxjs'
import { messageOf } from '#async'

const [CLIENT, DATA] = [0, 1]

/** Stands for a gateway as a whole, since it has no decorators that a guard could go by. */
function anyHandler(): void {}

/** A gateway's guards that override `SessionGuard.canActivate`. They may admit anybody, so they have to be asked. */
export class GuardSubclasses {
  /** Why they could not decide on a client, which is then refused. */
  doubt?: string

  constructor(
    private readonly guards: CanActivate[],
    private readonly gateway: Type,
    private readonly handlers: object[],
  ) {}

  /** Whether they leave the whole gateway open, as for a `@Public()` on its class. */
  async admitEverybody(): Promise<boolean> {
    return (await this.ask({}, anyHandler)).admits
  }

  /** Whether they admit this client to any handler, with no message to go by. */
  async admit(client: object): Promise<boolean> {
    const answers = await Promise.all([anyHandler, ...this.handlers].map((each) => this.ask(client, each)))
    this.doubt = answers.find(({ doubt }) => doubt)?.doubt
    return answers.some(({ admits }) => admits)
  }

  private async ask(client: object, handler: object): Promise<{ admits: boolean; doubt?: string }> {
    const args = [client, undefined, Reflect.getMetadata('message', handler) as unknown]
    let doubt: string | undefined
    const context = contextOf(this.gateway, handler, args, (index) => {
      if (index === DATA) doubt ??= 'it reads the message'
      // Only a client of socket.io shows its handshake. Any other has what `handleConnection` will put on it.
      if (index === CLIENT && !('handshake' in client)) doubt ??= 'it reads the client, which ws makes later'
    })
    try {
      return { admits: await allAdmit(this.guards, context), doubt }
    } catch (error) {
      if (!isRefusal(error)) doubt ??= `it threw "${messageOf(error)}"`
      return { admits: false, doubt }
    }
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
