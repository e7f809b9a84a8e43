import { jest } from '@jest/globals'
import * as Nest from '@nestjs/common'
import { Test, type TestingModuleBuilder } from '@nestjs/testing'
import { openTestNode } from '#testing'
import * as Sojourn from '../../libs/integrations/src/nest/index.js'
import { Browser } from '../support/browser.js'
import { closing, start } from './support.js'

const { CurrentSession, loginAs, SESSIONS, SessionGuard, SessionLoader, SojournModule } = Sojourn

@Nest.Controller()
class Account {
  @Nest.Get('me')
  @Nest.UseGuards(SessionGuard)
  me(@CurrentSession() { principal, attributes }: Sojourn.RequestSession) {
    return { principal, attributes }
  }
}

async function askWho(builder: TestingModuleBuilder) {
  const app = closing((await builder.compile()).createNestApplication({ logger: false }))
  await app.listen(0, '127.0.0.1')
  const { status, body } = await new Browser().visit(`${await app.getUrl()}/me`)
  return status === 200 ? body : status
}

describe('forTesting', () => {
  it('serves a request as a given user, until the clock has moved past the timeout', async () => {
    const options = { cookie: { name: 'shop' }, node: { maxInactiveSeconds: 60 } }
    const { app, url, node } = await start({ controllers: [Account], options })
    const { cookie } = await loginAs(app, 'ada', { attributes: { theme: 'dark' } })
    const me = () => new Browser().visit(`${url}/me`, { headers: { cookie } })
    expect((await me()).body).toEqual({ principal: 'ada', attributes: { theme: 'dark' } })
    await node.advance(61_000)
    expect((await me()).status).toBe(401)
  })

  it('closes its own node, and not one that it was given', async () => {
    const sessions = closing(await openTestNode())
    const [own, given] = [await start({}), await start({ options: { sessions } })]
    await Promise.all([own.app.close(), given.app.close()])
    await expect(own.node.get('id')).rejects.toThrow()
    expect(await sessions.get('id')).toBeNull()
  })

  it('refuses an option that it would ignore', async () => {
    await expect(start({ options: { nodes: [] } as object })).rejects.toThrow(/"nodes"/)
  })
})

describe('stand-ins', () => {
  const controllers = [Account]
  const loaderOf = (session: object) => ({ load: async () => session })
  const ada = { principal: 'ada', attributes: {} }

  it('the guard can be overridden in a module that has nothing of Sojourn', async () => {
    const builder = Test.createTestingModule({ controllers }).overrideGuard(SessionGuard)
    expect(await askWho(builder.useValue({ canActivate: () => true }))).toEqual({
      principal: null,
      attributes: {},
    })
  })

  it('the loader can be provided alone, or overridden', async () => {
    const alone = (session: object) =>
      Test.createTestingModule({
        controllers,
        providers: [{ provide: SessionLoader, useValue: loaderOf(session) }],
      })
    expect(await askWho(alone(ada))).toEqual(ada)
    expect(await askWho(alone({ attributes: {}, isNew: true }))).toBe(401)
    const whole = Test.createTestingModule({ controllers, imports: [SojournModule.forTesting()] })
    expect(await askWho(whole.overrideProvider(SessionLoader).useValue(loaderOf(ada)))).toEqual(ada)
  })

  it("a test node can replace the client of an application's own module", async () => {
    const node = await openTestNode()
    const imports = [SojournModule.forRoot({ nodes: ['127.0.0.1:7401'] })]
    const builder = Test.createTestingModule({ imports }).overrideProvider(SESSIONS).useValue(node)
    const { id } = await loginAs(closing(await builder.compile()), 'ada')
    expect(await node.get(id)).toMatchObject({ principal: 'ada' })
  })
})

describe('forRootAsync', () => {
  let sessions
  beforeEach(async () => void (sessions = closing(await openTestNode())))

  @Nest.Injectable()
  class Settings implements Sojourn.SojournOptionsFactory {
    async create() {
      return { sessions }
    }
  }
  const settings = { module: class Config {}, providers: [Settings], exports: [Settings] }

  it.each([
    ['useClass', { useClass: Settings }],
    ['useExisting', { imports: [settings], useExisting: Settings }],
    ['useFactory', { imports: [settings], inject: [Settings], useFactory: (each) => each.create() }],
  ])('takes %s', async (_name, options) => {
    const module = await Test.createTestingModule({
      imports: [SojournModule.forRootAsync(options)],
    }).compile()
    expect(closing(module).get(SESSIONS)).toBe(sessions)
  })

  it('needs one of them', () => {
    expect(() => SojournModule.forRootAsync({})).toThrow(/useFactory, useClass or useExisting/)
  })
})

it('serves a controller that was written against another copy of the package', async () => {
  jest.resetModules()
  const other: typeof Sojourn = await import('../../libs/integrations/src/nest/index.js')
  expect(other.SojournModule).not.toBe(SojournModule)
  expect([other.SESSIONS, other.SessionLoader, other.SessionGuard]).toEqual([
    SESSIONS,
    SessionLoader,
    SessionGuard,
  ])

  const heard: string[] = []
  @Nest.Controller()
  class Visits {
    @Nest.Get('visit')
    @Nest.UseGuards(other.SessionGuard)
    @other.SessionOptions({ require: 'nothing' })
    visit(@other.CurrentSession() session: Sojourn.RequestSession) {
      session.increment('visits')
    }

    @other.OnSessionEvent('created')
    created({ type }) {
      heard.push(type)
    }
  }
  const { app, url, node } = await start({ controllers: [Visits] })
  const { id, cookie } = await other.loginAs(app, 'ada')
  expect((await new Browser().visit(`${url}/visit`)).status).toBe(200)
  await new Browser().visit(`${url}/visit`, { headers: { cookie } })
  await node.advance(0)
  expect([(await node.get(id))!.attributes, heard]).toEqual([{ visits: 1 }, ['created', 'created']])
})
