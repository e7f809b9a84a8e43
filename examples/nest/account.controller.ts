import { Body, Controller, Delete, Get, Post, UnauthorizedException, UseGuards } from '@nestjs/common'
import { CurrentSession, type RequestSession, SessionGuard, SessionOptions } from 'sojourn-sessions/nest'

@Controller()
export class AccountController {
  @Post('login')
  login(
    @CurrentSession() session: RequestSession,
    @Body() { user, password }: { user?: unknown; password?: unknown } = {},
  ) {
    // In place of a user database: any name is let in with this password.
    if (typeof user !== 'string' || !user || password !== 'open sesame') throw new UnauthorizedException()
    session.login(user, { authType: 'password' })
    return { user }
  }

  @Post('logout')
  logout(@CurrentSession() session: RequestSession) {
    session.logout()
  }

  @Get('devices')
  @UseGuards(SessionGuard)
  devices(@CurrentSession() session: RequestSession) {
    return session.devices()
  }

  /** Asks for the password again if the login is over five minutes old. */
  @Delete('devices/others')
  @SessionOptions({ authenticatedWithinSeconds: 300 })
  logOutEverywhereElse(@CurrentSession() session: RequestSession) {
    return session.logoutOthers()
  }
}
