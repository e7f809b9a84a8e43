import type { IncomingMessage } from 'node:http'
import { type CanActivate, Inject, Injectable, type Type, type WebSocketAdapter } from '@nestjs/common'
import { ApplicationConfig, MetadataScanner, ModulesContainer } from '@nestjs/core'
import { GuardSubclasses } from './guard-subclasses.js'
import type { Provider } from './loader-users.js'
import { GUARDS, type HandlerMethod, isGateway, kindOf, listOf, wrapMethod } from './metadata.js'
import { optionsOn } from './route-options.js'
import { SessionLoader } from './session-loader.service.js'
import { OPENER, type SessionOpener } from './session-opener.js'
import { SessionGuard } from './session.guard.js'
import { type GatewayNeeds, SocketDoor, type SocketServer } from './socket-door.js'

/** Gives each server of the application's gateways a `SocketDoor`, and tells it of the server's clients. */
@Injectable()
export class GatewayBinder {
  private readonly doors = new Map<SocketServer, SocketDoor>()
  private readonly installed = new Set<SocketDoor>()

  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(OPENER) private readonly opener: SessionOpener,
    @Inject(SessionLoader) private readonly loader: unknown,
  ) {
    // The application or Nest calls this when the gateways exist, and before any of them has a server.
    const setIoAdapter = config.setIoAdapter.bind(config)
    config.setIoAdapter = (adapter) => {
      setIoAdapter(adapter)
      this.bindAdapter(adapter)
      for (const provider of [...modules.values()].flatMap(({ providers }) => [...providers.values()]))
        if (provider.instance && provider.metatype && isGateway(provider.metatype)) this.bindGateway(provider)
    }
  }

  /** Only `afterInit` tells which server a gateway has. */
  private bindGateway(gateway: Provider): void {
    wrapMethod(gateway.instance as object, 'afterInit', (afterInit) => (server) => {
      this.doorOf(server as SocketServer).gateways.push(() => this.needsOf(gateway))
      return afterInit?.call(gateway.instance as object, server)
    })
  }

  /** Nest binds after `afterInit`, so a middleware that the gateway adds there runs first, and can set `auth`. */
  private bindAdapter(adapter: WebSocketAdapter): void {
    const bind = adapter.bindClientConnect.bind(adapter)
    adapter.bindClientConnect = (
      server: SocketServer,
      connected: (...args: unknown[]) => unknown,
    ): unknown => {
      const door = this.doorOf(server)
      if (this.installed.has(door)) return bind(server, connected)
      this.installed.add(door)
      door.install(server)
      return bind(server, (client: unknown, ...rest: unknown[]) => {
        // A custom adapter may pass anything.
        if (typeof client === 'object' && client !== null)
          void door.follow(client, rest[0] as IncomingMessage | undefined)
        return connected(client, ...rest)
      })
    }
  }

  private doorOf(server: SocketServer & { sockets?: SocketServer }): SocketDoor {
    // A server of socket.io stands for its main namespace.
    const key = server.sockets?.use ? server.sockets : server
    if (!this.doors.has(key)) this.doors.set(key, new SocketDoor(this.opener))
    return this.doors.get(key)!
  }

  private needsOf(gateway: Provider): GatewayNeeds {
    const type = gateway.metatype!
    const guards = this.guardsOf(gateway)
    const whole = guards.length > 0 ? { ...optionsOn(type) } : { require: 'nothing' as const }
    const prototype = type.prototype as Record<string, HandlerMethod>
    const methods = new MetadataScanner().getAllMethodNames(prototype).map((name) => prototype[name]!)
    const handlers = methods.filter(kindOf)
    const areOverridden = guards.length > 0 && guards.every(overridesCheck)
    return {
      whole,
      handlers: handlers.map((handler) => ({ ...whole, ...optionsOn(handler) })),
      subclasses: areOverridden ? new GuardSubclasses(guards, type as Type, handlers) : undefined,
    }
  }

  /** `SessionGuard` and its subclasses. There are none where a test has overridden the guard or the loader. */
  private guardsOf({ metatype, host }: Provider): CanActivate[] {
    if (!(this.loader instanceof SessionLoader)) return []
    const own = listOf(GUARDS, metatype!).map(
      (guard) => host?.injectables.get(guard as never)?.instance ?? guard,
    )
    return [...this.config.getGlobalGuards(), ...own].filter((guard) => guard instanceof SessionGuard)
  }
}

function overridesCheck(guard: CanActivate): boolean {
  return guard.canActivate !== SessionGuard.prototype.canActivate
}
