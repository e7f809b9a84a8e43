import { randomBytes } from 'node:crypto'
import {
  ConfigurableModuleBuilder,
  type DynamicModule,
  Inject,
  Module,
  type OnApplicationShutdown,
  type Provider,
} from '@nestjs/common'
import { DiscoveryModule } from '@nestjs/core'
import type { Sessions } from '#contract'
import type { SessionClientOptions } from '../tcp/options.js'
import { SessionClient } from '../tcp/session-client.js'
import { SojournFastifyModule } from './fastify.module.js'
import { HandlerBinder } from './handler-binder.js'
import { SojournFirstModule, SojournLastModule } from './lifecycle.js'
import { SessionEventsExplorer } from './session-events.explorer.js'
import { SessionLoader } from './session-loader.service.js'
import { OPENER, SessionOpener } from './session-opener.js'
import {
  OPTIONS,
  SESSIONS,
  type SojournModuleAsyncOptions,
  type SojournModuleOptions,
  type SojournTestingOptions,
} from './sojourn.options.js'

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<SojournModuleOptions>({
  optionsInjectionToken: OPTIONS,
})
  .setClassMethodName('forRoot')
  .build()

/** Shared by the whole process, so that the applications in a test can open each other's tickets. */
let testTicketSecret: string | undefined

/** Import it once, in the root module. It is global. */
@Module({})
export class SojournModule implements OnApplicationShutdown {
  constructor(
    @Inject(OPTIONS) private readonly options: SojournModuleOptions,
    @Inject(SESSIONS) private readonly sessions: Sessions,
    @Inject(OPENER) private readonly opener?: unknown,
    @Inject(SessionEventsExplorer) private readonly events?: unknown,
  ) {}

  /** Wraps the options in a factory, because Nest 10 serializes a module's values, which may hold keys or a node. */
  static forRoot(options: SojournModuleOptions): DynamicModule {
    return this.forRootAsync({ useFactory: () => options })
  }

  static forRootAsync(options: SojournModuleAsyncOptions): DynamicModule {
    return definition(options, sessionsFor)
  }

  /** Keeps the sessions on a real node in memory, which `SESSIONS` injects as a `TestNode`. */
  static forTesting({ node, ...options }: SojournTestingOptions = {}): DynamicModule {
    const ticketSecret = (testTicketSecret ??= randomBytes(32).toString('hex'))
    const all = { ticketSecret, ...options } as SojournModuleOptions
    return definition({ useFactory: () => all }, async () => {
      const stray = Object.keys(clientOptionsIn(all))[0] ?? (options.sessions && node && 'node')
      if (stray) throw new TypeError(`SojournModule.forTesting has no use for the option "${stray}"`)
      // Imported lazily, since it loads the whole engine.
      return options.sessions ?? (await import('#testing')).openTestNode(node)
    })
  }

  /** By now the servers have drained, and no request needs the client. */
  async onApplicationShutdown(): Promise<void> {
    ;(this.opener as SessionOpener | undefined)?.watcher.stop()
    if (this.options.sessions) return
    const unfinished = (this.events as SessionEventsExplorer | undefined)?.unfinished
    if (unfinished) void unfinished.then(() => this.sessions.close())
    else await this.sessions.close()
  }
}

function definition(
  options: SojournModuleAsyncOptions,
  open: (options: SojournModuleOptions) => Sessions | Promise<Sessions>,
): DynamicModule {
  if (!options.useFactory && !options.useClass && !options.useExisting)
    throw new TypeError('SojournModule.forRootAsync needs useFactory, useClass or useExisting')
  const { imports = [], providers = [] } = ConfigurableModuleClass.forRootAsync(options)
  const opener: Provider = {
    provide: OPENER,
    useFactory: (...parts: ConstructorParameters<typeof SessionOpener>) => new SessionOpener(...parts),
    inject: [SESSIONS, OPTIONS],
  }
  return {
    module: SojournModule,
    global: true,
    imports: [DiscoveryModule, SojournFirstModule, SojournLastModule, SojournFastifyModule, ...imports],
    providers: [
      ...providers,
      { provide: SESSIONS, useFactory: open, inject: [OPTIONS] },
      opener,
      SessionLoader,
      SessionEventsExplorer,
      HandlerBinder,
    ],
    exports: [SESSIONS, SessionLoader, SessionEventsExplorer],
  }
}

const OWN_OPTIONS = [
  ...['sessions', 'cookie', 'saveOnCreate', 'maxInactiveSeconds', 'maxLifetimeSeconds'],
  ...['sessionIdOf', 'ticketSecret', 'ticketTtlSeconds', 'listenTimeoutMs'],
]

function clientOptionsIn(options: SojournModuleOptions): object {
  return Object.fromEntries(Object.entries(options).filter(([name]) => !OWN_OPTIONS.includes(name)))
}

function sessionsFor(options: SojournModuleOptions): Sessions {
  const others = clientOptionsIn(options)
  if (!options.sessions) return new SessionClient(others as SessionClientOptions)
  const [stray] = Object.keys(others)
  if (stray) throw new TypeError(`SojournModule option "${stray}" has no meaning beside "sessions"`)
  return options.sessions
}
