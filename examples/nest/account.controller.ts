import {
  Body,
  Controller,
  Delete,
  Get,
  Headers,
  Inject,
  Post,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common'
import type { Sessions } from 'sojourn-sessions'
import { CurrentSession, type RequestSession, SessionGuard, SESSIONS } from 'sojourn-sessions/nest'

@Controller()
export class AccountController {
  constructor(@Inject(SESSIONS) private readonly sessions: Sessions) {}

  @Post('login')
  login(
    @CurrentSession() session: RequestSession,
    @Body() { user, password }: { user?: unknown; password?: unknown } = {},
    @Headers('user-agent') device = 'unknown',
  ) {
    // In place of a user database: any name is let in with this password.
    if (typeof user !== 'string' || !user || password !== 'open sesame') throw new UnauthorizedException()
    session.login(user, { authType: 'password', notes: { device } })
    return { user }
  }

  @Post('logout')
  logout(@CurrentSession() session: RequestSession) {
    session.logout()
  }

  @Get('devices')
  @UseGuards(SessionGuard)
  async devices(@CurrentSession() current: RequestSession) {
    const { sessions } = await this.sessions.find({ principal: current.principal! })
    return sessions.map(({ handle, notes, accessedAt }) => ({
      device: notes.device,
      lastSeen: accessedAt,
      current: handle === current.handle,
    }))
  }

  @Delete('devices/others')
  @UseGuards(SessionGuard)
  logOutEverywhereElse(@CurrentSession() current: RequestSession) {
    return this.sessions.revoke({ principal: current.principal!, except: current.handle })
  }
}
