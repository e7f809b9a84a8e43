// Nest runs each lifecycle hook module by module, ordered by distance from the root. These two modules put themselves
// first and last, so that event handlers run only after every provider has started and before any provider stops.
import {
  Inject,
  Module,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common'
import { ModulesContainer } from '@nestjs/core'
import { separateGraphqlContexts } from './graphql-context.js'
import { SessionEventsExplorer } from './session-events.explorer.js'

/** Both modules stop the listeners: Nest 10 stops modules in the order it started them, later releases in reverse. */
abstract class End implements OnModuleDestroy {
  protected abstract readonly events: SessionEventsExplorer

  constructor(modules: ModulesContainer, distance: number) {
    for (const module of modules.values())
      if (module.metatype === this.constructor) module.distance = distance
  }

  onModuleDestroy(): Promise<void> {
    return this.events.stop()
  }
}

@Module({})
export class SojournFirstModule extends End implements OnModuleInit {
  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(SessionEventsExplorer) protected readonly events: SessionEventsExplorer,
  ) {
    super(modules, Infinity)
  }

  onModuleInit(): Promise<void> {
    separateGraphqlContexts(this.modules)
    return this.events.listen()
  }
}

@Module({})
export class SojournLastModule extends End implements OnApplicationBootstrap {
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(SessionEventsExplorer) protected readonly events: SessionEventsExplorer,
  ) {
    super(modules, -Infinity)
  }

  onApplicationBootstrap(): void {
    this.events.deliver()
  }
}
