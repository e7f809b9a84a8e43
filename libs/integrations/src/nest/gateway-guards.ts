import type { ExecutionContext } from '@nestjs/common'
import { type ApplicationConfig, ContextIdFactory, ModuleRef, type ModulesContainer } from '@nestjs/core'
import { type GatewayGuard, isMissingField } from './guard-subclasses.js'
import { LoaderUsers, type Provider } from './loader-users.js'
import { GUARDS, listOf } from './metadata.js'
import { SessionGuard } from './session.guard.js'

/** Finds `SessionGuard` and its subclasses among the global guards, and those on a gateway's class. */
export class GatewayGuards {
  private readonly users: LoaderUsers

  constructor(
    modules: ModulesContainer,
    private readonly config: ApplicationConfig,
  ) {
    this.users = new LoaderUsers(modules)
  }

  /** A scoped guard is made for the client. Without one it is Nest's placeholder, which shows only its class. */
  async of({ metatype, host }: Provider, client?: object): Promise<GatewayGuard[]> {
    const own = listOf(GUARDS, metatype!).map((guard) => {
      const provider = host?.injectables.get(guard as never)
      return provider ? this.instanceOf(provider, client) : Promise.resolve(guard)
    })
    const scoped = this.config.getGlobalRequestGuards().map((provider) => this.instanceOf(provider, client))
    const global = [...this.config.getGlobalGuards(), ...(await Promise.all(scoped))]
    return [...global, ...(await Promise.all(own))].flatMap((guard, index) =>
      guard instanceof SessionGuard ? [{ guard, isGlobal: index < global.length }] : [],
    )
  }

  private async instanceOf(provider: Provider, client?: object): Promise<unknown> {
    const { instance, inject, host, token } = provider
    const isScoped = provider.isTransient || !provider.isDependencyTreeStatic()
    // A factory does not tell the class of its guard.
    const mayBeOurs = instance instanceof SessionGuard || this.users.includeAny(inject ?? [])
    if (!client || !isScoped || !mayBeOurs) return instance
    const moduleRef = host!.getProviderByKey<ModuleRef>(ModuleRef).instance
    const contextId = ContextIdFactory.create()
    moduleRef.registerRequestByContextId(client, contextId)
    return moduleRef
      .resolve<unknown>(token, contextId, { strict: true })
      .catch((error: unknown) => new UnmadeGuard(error))
  }
}

/** Stands for a guard that could not be made, so that its gateway stays guarded. */
class UnmadeGuard extends SessionGuard {
  constructor(private readonly error: unknown) {
    super(undefined as never)
  }

  /** Its making was given the client as the request, so it may have failed as a guard that asks for that. */
  override canActivate(context: ExecutionContext): never {
    if (isMissingField(this.error)) context.switchToHttp().getRequest()
    throw this.error
  }
}
