import type { IncomingMessage } from 'node:http'
import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type Type,
  type WebSocketAdapter,
} from '@nestjs/common'
import { ApplicationConfig, MetadataScanner, ModulesContainer } from '@nestjs/core'
import type { GatewayNeeds } from './door-rules.js'
import { GatewayGuards } from './gateway-guards.js'
import { type GatewayGuard, GuardSubclasses } from './guard-subclasses.js'
import type { Provider } from './loader-users.js'
import { type HandlerMethod, isGateway, kindOf, wrapMethod } from './metadata.js'
import { optionsOn } from './route-options.js'
import { SessionLoader } from './session-loader.service.js'
import { OPENER, type SessionOpener } from './session-opener.js'
import { SessionGuard } from './session.guard.js'
import { SocketDoor, type SocketServer } from './socket-door.js'

/** Gives each server of the application's gateways a `SocketDoor`, and tells it of the server's clients. */
@Injectable()
export class GatewayBinder implements OnApplicationBootstrap {
  private readonly doors = new Map<SocketServer, SocketDoor>()
  private readonly installed = new Set<SocketDoor>()
  private readonly guards: GatewayGuards

  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ApplicationConfig) config: ApplicationConfig,
    @Inject(OPENER) private readonly opener: SessionOpener,
    @Inject(SessionLoader) private readonly loader: unknown,
  ) {
    this.guards = new GatewayGuards(modules, config)
    // The application or Nest calls this when the gateways exist, and before any of them has a server.
    const setIoAdapter = config.setIoAdapter.bind(config)
    config.setIoAdapter = (adapter) => {
      setIoAdapter(adapter)
      this.bindAdapter(adapter)
      for (const provider of [...modules.values()].flatMap(({ providers }) => [...providers.values()]))
        if (provider.instance && provider.metatype && isGateway(provider.metatype)) this.bindGateway(provider)
    }
  }

  async onApplicationBootstrap(): Promise<void> {
    for (const door of this.doors.values()) await door.warnEarly()
  }

  /** Only `afterInit` tells which server a gateway has. */
  private bindGateway(gateway: Provider): void {
    wrapMethod(gateway.instance as object, 'afterInit', (afterInit) => (server) => {
      this.doorOf(server as SocketServer).gateways.push((client) => this.needsOf(gateway, client))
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

  private async needsOf(gateway: Provider, client?: object): Promise<GatewayNeeds> {
    const type = gateway.metatype!
    // A test that has overridden the guard or the loader has no guards.
    const guards = this.loader instanceof SessionLoader ? await this.guards.of(gateway, client) : []
    const hasGuard = guards.length > 0
    const whole = { ...optionsOn(type) }
    const prototype = type.prototype as Record<string, HandlerMethod>
    const methods = new MetadataScanner().getAllMethodNames(prototype).map((name) => prototype[name]!)
    const handlers = methods.filter(kindOf)
    return {
      name: type.name,
      hasGuard,
      whole,
      handlers: handlers.map((handler) => ({ ...whole, ...optionsOn(handler) })),
      subclasses: guards.some(overridesCheck)
        ? new GuardSubclasses(guards, type as Type, handlers)
        : undefined,
    }
  }
}

function overridesCheck({ guard }: GatewayGuard): boolean {
  return guard.canActivate !== SessionGuard.prototype.canActivate
}
