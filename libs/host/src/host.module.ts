import { Module, type DynamicModule } from '@nestjs/common'
import { APP_FILTER } from '@nestjs/core'
import type { Logger } from '#log'
import { HealthController } from './health.controller.js'
import { Lifecycle } from './lifecycle.service.js'
import { ProblemFilter } from './problem.filter.js'
import { LOGGER, NODE, type HostedNode } from './tokens.js'

/** What every process adds to its node: health, metrics, RFC 9457 error responses and an orderly shutdown. */
@Module({
  controllers: [HealthController],
  providers: [Lifecycle, { provide: APP_FILTER, useClass: ProblemFilter }],
  exports: [Lifecycle],
})
export class HostModule {
  static forRoot(node: HostedNode, logger: Logger): DynamicModule {
    return {
      module: HostModule,
      global: true,
      providers: [
        { provide: NODE, useValue: node },
        { provide: LOGGER, useValue: logger },
      ],
      exports: [NODE, LOGGER],
    }
  }
}
