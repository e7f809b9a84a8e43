import 'reflect-metadata'
import { NestFactory } from '@nestjs/core'
import type { Sessions } from '#client'
import { SojournModule, type SojournModuleOptions } from '../../libs/integrations/src/nest/index.js'
import { Browser } from './browser.js'
import { handlers, Routes } from './nest-routes.js'
import { expressApp, fastifyApp, type AppOptions, type StoreApp } from './store-apps.js'

/** A real application, for tests that need only its cookies. Each method gives the `name=value` that it set. */
export interface LoginApp {
  /** Starts a session with no user. */
  visit(): Promise<string>
  login(user: string, cookie?: string): Promise<string>
  logout(cookie: string): Promise<unknown>
  close(): Promise<void>
}

export async function nestLogins(sessions: Sessions, cookie?: SojournModuleOptions['cookie']) {
  const imports = [SojournModule.forRoot({ sessions, cookie })]
  const app = await NestFactory.create(
    { module: class Root {}, imports, controllers: [Routes] },
    { logger: false, forceCloseConnections: true },
  )
  await app.listen(0, '127.0.0.1')
  const url = await app.getUrl()
  async function run(handler: (typeof handlers)[number], cookie = '') {
    const response = await fetch(`${url}/run/${handlers.push(handler) - 1}`, { headers: { cookie } })
    if (!response.ok) throw new Error(await response.text())
    return response.headers.getSetCookie()[0]!.split(';')[0]!
  }
  return {
    visit: () => run((session) => (session.attributes.a = 1)),
    login: (user, cookie) => run((session) => session.login(user), cookie),
    logout: (cookie) => run((session) => session.logout(), cookie),
    close: () => app.close(),
  } satisfies LoginApp
}

function storeLogins(app: StoreApp): LoginApp {
  async function run(handler: Parameters<StoreApp['run']>[1], cookie?: string) {
    const browser = Object.assign(new Browser(), { cookie })
    await app.run(browser, handler)
    return browser.cookie!
  }
  return {
    visit: () => run(({ session }) => (session.a = 1)),
    login: (user, cookie) =>
      run((visit) => visit.regenerate().then(() => (visit.session.user = user)), cookie),
    logout: (cookie) => run((visit) => visit.destroy(), cookie),
    close: () => app.close(),
  }
}

const store = { principal: (session) => session.user }
const onStore =
  (start: typeof expressApp, fixed?: AppOptions) => async (sessions: Sessions, options?: AppOptions) =>
    storeLogins(await start(sessions, { store, ...fixed, ...options }))

export const STORE_LOGINS = {
  'express-session': onStore(expressApp),
  '@fastify/session 11.1': onStore(fastifyApp, { fastifySession: '11.1' }),
  '@fastify/session 11.2': onStore(fastifyApp, { fastifySession: '11.2' }),
}

export const LOGINS: Record<string, (sessions: Sessions) => Promise<LoginApp>> = {
  'the Nest module': nestLogins,
  ...STORE_LOGINS,
}
