import { Module } from '@nestjs/common'
import { RefusalsService } from './refusals.service.js'
import { VerifyMessageController } from './verify-message.controller.js'
import { VerifyController } from './verify.controller.js'

@Module({
  controllers: [VerifyController, VerifyMessageController],
  providers: [RefusalsService],
})
export class VerifyModule {}
