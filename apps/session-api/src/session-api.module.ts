import { Module, type DynamicModule } from '@nestjs/common'
import { APP_GUARD } from '@nestjs/core'
import type { SessionNode } from '#engine'
import { HostModule, Peers } from '#host'
import type { Logger } from '#log'
import { AdminModule } from './admin/admin.module.js'
import { AuditModule } from './audit/audit.module.js'
import { RequestCheckService, OWN_HOST } from './auth/request-check.service.js'
import { FreezeWatch } from './calls/freeze-watch.js'
import { FreezeGuard } from './calls/freeze.guard.js'
import { ConsoleController } from './console/console.controller.js'
import { KeyController } from './console/key.controller.js'
import { SearchController } from './console/search.controller.js'
import { EventsModule } from './events/events.module.js'
import { OpenApiController } from './openapi/openapi.controller.js'
import { SessionsModule } from './sessions/sessions.module.js'
import { DiscoveryController } from './tcp/discovery.controller.js'
import { ForwardController } from './tcp/forward.controller.js'
import { VerifyModule } from './verify/verify.module.js'

@Module({
  imports: [SessionsModule, AdminModule, AuditModule, EventsModule, VerifyModule],
  controllers: [
    DiscoveryController,
    ForwardController,
    OpenApiController,
    ConsoleController,
    KeyController,
    SearchController,
  ],
  providers: [RequestCheckService, FreezeWatch, { provide: APP_GUARD, useClass: FreezeGuard }],
})
export class SessionApiModule {
  static forRoot(node: SessionNode, peers: Peers, host: string, logger: Logger): DynamicModule {
    return {
      module: SessionApiModule,
      imports: [HostModule.forRoot(node, logger)],
      providers: [
        { provide: Peers, useValue: peers },
        { provide: OWN_HOST, useValue: host },
      ],
    }
  }
}
