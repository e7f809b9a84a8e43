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
import { openSessions } from '../request/check-options.js'
import { SojournFastifyModule } from './fastify.module.js'
import { GatewayBinder } from './gateway-binder.js'
import { HandlerBinder } from './handler-binder.js'
import { SojournFirstModule, SojournLastModule } from './lifecycle.js'
import { checkAsyncOptions, checkRootOptions, checkTestingOptions } from './module-options.js'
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

/** The options as the application gave them. `OPTIONS` has them once they are checked. */
const GIVEN_OPTIONS = Symbol.for('sojourn.nest.givenOptions')

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<SojournModuleOptions>({
  optionsInjectionToken: GIVEN_OPTIONS,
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
    checkAsyncOptions(options)
    return definition(options, checkRootOptions, openSessions)
  }

  /** Keeps the sessions on a real node in memory, which `SESSIONS` injects as a `TestNode`. */
  static forTesting(options: SojournTestingOptions = {}): DynamicModule {
    const ticketSecret = (testTicketSecret ??= randomBytes(32).toString('hex'))
    const all = { ticketSecret, ...options } as SojournModuleOptions
    return definition({ useFactory: () => all }, checkTestingOptions, openTestNode)
  }

  /** By now the servers have drained, and no request needs the client. */
  async onApplicationShutdown(): Promise<void> {
    ;(this.opener as SessionOpener | undefined)?.stop()
    if (this.options.sessions) return
    const unfinished = (this.events as SessionEventsExplorer | undefined)?.unfinished
    if (unfinished) void unfinished.then(() => this.sessions.close())
    else await this.sessions.close()
  }
}

function definition(
  options: SojournModuleAsyncOptions,
  check: (given: unknown) => SojournModuleOptions,
  open: (options: SojournModuleOptions) => Sessions | Promise<Sessions>,
): DynamicModule {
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
      { provide: OPTIONS, useFactory: check, inject: [GIVEN_OPTIONS] },
      { provide: SESSIONS, useFactory: open, inject: [OPTIONS] },
      opener,
      SessionLoader,
      SessionEventsExplorer,
      HandlerBinder,
      GatewayBinder,
    ],
    exports: [SESSIONS, SessionLoader, SessionEventsExplorer],
  }
}

async function openTestNode({ sessions, node }: SojournTestingOptions): Promise<Sessions> {
  // Imported lazily, since it loads the whole engine.
  return sessions ?? (await import('#testing')).openTestNode(node)
}
