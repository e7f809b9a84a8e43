import { Controller, Get } from '@nestjs/common'
import { openApiDocument } from './document.js'

@Controller()
export class OpenApiController {
  private document?: object

  @Get('openapi.json')
  get(): object {
    return (this.document ??= openApiDocument())
  }
}
