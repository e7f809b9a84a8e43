import { setTimeout as sleep } from 'node:timers/promises'
import * as Nest from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import type { Sessions } from '#client'
import { openTestNode } from '#testing'
import { OnSessionEvent, SojournModule } from '../../libs/integrations/src/nest/index.js'
import { eventually } from '../support/processes.js'
import { closing } from './support.js'

/** Each of its hooks is slow, and causes an event. */
function listenerOn(sessions: Sessions, group: string | undefined, steps: string[]) {
  const step = async (name: string) => {
    await sessions.create({ principal: name })
    await sleep(100)
    steps.push(`${name} done`)
  }
  @Nest.Injectable()
  class Listener {
    onModuleInit = () => step('init')
    onApplicationBootstrap = () => step('bootstrap')
    onModuleDestroy = () => step('destroy')

    @OnSessionEvent('created', { group })
    created({ principal }) {
      steps.push(`heard ${principal}`)
    }
  }
  return Listener
}

describe.each<[string, (provider: Nest.Type) => Nest.ModuleMetadata]>([
  ['the root module', (provider) => ({ providers: [provider] })],
  [
    'a global module',
    (provider) => ({ imports: [{ module: class Global {}, global: true, providers: [provider] }] }),
  ],
  [
    'a nested module',
    (provider) => ({
      imports: [{ module: class Outer {}, imports: [{ module: class Inner {}, providers: [provider] }] }],
    }),
  ],
])('an event handler in %s', (_where, place) => {
  async function run(sessions: Sessions, group: string | undefined, expected: string[]) {
    const steps: string[] = []
    const { imports = [], providers } = place(listenerOn(sessions, group, steps))
    const root = {
      module: class Root {},
      imports: [...imports, SojournModule.forRoot({ sessions })],
      providers,
    }
    const app = await NestFactory.createApplicationContext(root, { logger: false })
    await eventually(() => steps.length >= 2 + expected.length)
    await app.close()
    expect(steps.slice(0, 2)).toEqual(['init done', 'bootstrap done'])
    expect(steps.slice(2, -1).sort()).toEqual(expected.map((name) => `heard ${name}`))
    expect(steps.at(-1)).toBe('destroy done')
  }

  it('runs only while its provider is up, and hears what happened during the start', async () => {
    await run(closing(await openTestNode()), undefined, ['bootstrap', 'init'])
  })

  it("gets its group's backlog only after the start", async () => {
    const node = closing(await openTestNode())
    await run(node, 'carts', ['bootstrap', 'init'])
    await run(node, 'carts', ['bootstrap', 'destroy', 'init'])
  })
})
