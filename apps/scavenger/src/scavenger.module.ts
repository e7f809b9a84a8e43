import { Module, type DynamicModule } from '@nestjs/common'
import type { ScavengerNode } from '#engine'
import type { Logger } from '#log'
import { HostModule } from '#session-api'

/** A scavenger takes no calls. Its only routes are the host's: health and metrics. */
@Module({})
export class ScavengerModule {
  static forRoot(node: ScavengerNode, logger: Logger): DynamicModule {
    return { module: ScavengerModule, imports: [HostModule.forRoot(node, logger)] }
  }
}
