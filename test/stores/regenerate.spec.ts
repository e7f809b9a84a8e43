import { randomUUID } from 'node:crypto'
import { expressApp, fastifyApp } from '../support/store-apps.js'
import { useRig } from './rig.js'

const rig = useRig()

describe.each([
  ['Express', expressApp, undefined],
  ['Fastify', fastifyApp, '11.1'],
  ['Fastify', fastifyApp, '11.2'],
] as const)('%s %#', (_name, startApp, fastifySession) => {
  const told = async (handle: string) => (await rig.sessions.history({ handle })).events

  async function loggedIn(regenerations: number) {
    const [user, email] = [randomUUID(), `${randomUUID()}@example.com`]
    const { app, browser } = await rig.start(startApp, { email }, { maxAge: 60_000, fastifySession })
    const handle = () => app.run(browser, (visit) => visit.handle())
    const anonymous = await handle()
    await app.run(browser, async (visit) => {
      for (let count = 0; count < regenerations; count++) await visit.regenerate()
      visit.session.passport = { user }
    })
    return { app, browser, user, email, anonymous, current: await handle() }
  }

  it.each([1, 2])(
    'lets an erasure reach what came before a login that regenerates %i times',
    async (count) => {
      const { user, email, anonymous } = await loggedIn(count)
      expect((await told(anonymous)).at(-1)).toMatchObject({ reason: 'replaced', attributes: { email } })
      await rig.sessions.erase({ principal: user })
      expect(JSON.stringify(await told(anonymous))).not.toContain(email)
    },
  )

  it.each([true, false])(
    'takes a regeneration that follows the removal of the user for a logout',
    async (saves) => {
      const { app, browser, current } = await loggedIn(1)
      await app.run(browser, async (visit) => {
        delete visit.session.passport.user
        if (saves) await visit.save()
        await visit.regenerate()
      })
      expect((await told(current)).at(-1)).toMatchObject({ reason: 'logout' })
    },
  )
})
