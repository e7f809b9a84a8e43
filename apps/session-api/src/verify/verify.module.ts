import { Module } from '@nestjs/common'
import { SearchController } from '../console/search.controller.js'
import { RefusalsService } from './refusals.service.js'
import { VerifyMessageController } from './verify-message.controller.js'
import { VerifyController } from './verify.controller.js'

/** The routes that find a session by a cookie. */
@Module({
  controllers: [VerifyController, VerifyMessageController, SearchController],
  providers: [RefusalsService],
})
export class VerifyModule {}
