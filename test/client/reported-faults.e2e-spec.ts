import { randomUUID } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { SessionClient, type SessionEvent } from '#client'
import { Browser, meeting } from '../support/browser.js'
import { brokers, describeKafka, readTopic, uniquePrefix } from '../support/kafka.js'
import { eventually, type ServiceProcess, startNode, startScavenger, stopAll } from '../support/processes.js'
import { type AppOptions, expressApp, fastifyApp, type StoreApp } from '../support/store-apps.js'

describeKafka('faults that users of other stores report', () => {
  const settings = {
    brokers,
    topicPrefix: uniquePrefix(),
    partitions: 2,
    graceSeconds: 0,
    logLevel: 'debug',
  } as const
  let processes: ServiceProcess[]
  let clients: [SessionClient, SessionClient]
  const toClose: { close(): Promise<void> }[] = []

  beforeAll(async () => {
    processes = await Promise.all([startNode(settings), startNode(settings), startScavenger(settings)])
    clients = processes
      .slice(0, 2)
      .map(({ tcp }) => new SessionClient({ nodes: [tcp], timeoutMs: 20_000 })) as never
  })
  afterEach(() => Promise.all(toClose.splice(0).map((each) => each.close())))
  afterAll(async () => {
    await Promise.all(clients.map((client) => client.close()))
    await stopAll()
  })

  describe.each([
    ['Express', expressApp],
    ['Fastify', fastifyApp],
  ])('%s', (_name, startApp) => {
    /** Two instances of an application, each on a node of its own, and a browser with a session. */
    async function start(attributes: object, options?: AppOptions) {
      const [one, two] = (await Promise.all(clients.map((client) => startApp(client, options)))) as [
        StoreApp,
        StoreApp,
      ]
      toClose.push(one, two)
      const browser = new Browser()
      const handle: string = await one.run(browser, async ({ session, save, handle }) => {
        Object.assign(session, attributes)
        await save()
        return handle()
      })
      return { one, two, browser, handle }
    }

    /** Every request has loaded the session before any of them changes it. */
    function overlap(browser: Browser, apps: StoreApp[], changes: ((session) => unknown)[]) {
      const loaded = meeting(changes.length)
      return Promise.all(
        changes.map((change, i) =>
          apps[i % 2]!.run(browser, ({ session }) => loaded().then(() => change(session))),
        ),
      )
    }

    it('keeps the changes of two overlapping requests', async () => {
      const { one, two, browser } = await start({ old: 1 })
      await overlap(browser, [one, two], [(session) => (session.a = 1), (session) => (session.b = 2)])
      expect(await one.read(browser)).toEqual({ old: 1, a: 1, b: 2 })
    })

    it('keeps all that parallel uploads add to one object', async () => {
      const { one, two, browser } = await start({ files: {} })
      const names = [...'abcdefghijkl']
      await overlap(
        browser,
        [one, two],
        names.map((name) => (session) => (session.files[name] = { size: 1 })),
      )
      expect(Object.keys((await two.read(browser)).files).sort()).toEqual(names)
    })

    it('lets two requests add the same attribute, and agrees on its value', async () => {
      const { one, two, browser } = await start({ old: 1 })
      await overlap(browser, [one, two], [(session) => (session.a = 1), (session) => (session.a = 2)])
      expect([1, 2]).toContain((await one.read(browser)).a)
      expect(await two.read(browser)).toEqual(await one.read(browser))
    })

    it('stays ended when a slow request finishes after the logout', async () => {
      const { one, two, browser, handle } = await start({ user: 'ada' })
      const slow = browser.copy()
      await one.run(slow, async ({ session }) => {
        await two.run(browser, ({ destroy }) => destroy())
        session.seen = true
      })
      expect(await two.read(slow)).toEqual({})
      expect(await clients[0].inspect(handle)).toBeNull()
    })

    it('leaves nothing for the old cookie after regenerate', async () => {
      const { one, two, browser } = await start({ cart: 1 })
      const old = browser.copy()
      await one.run(browser, async (visit) => {
        await visit.regenerate()
        visit.session.user = 'ada'
      })
      expect(await two.read(old)).toEqual({})
      expect(await two.read(browser)).toEqual({ user: 'ada' })
    })

    it('has what was just set on the page after a redirect, on the other node', async () => {
      const { one, two, browser } = await start({ flash: 0 })
      for (let flash = 1; flash <= 20; flash++) {
        const redirect = one.route(({ session, response }) => {
          session.flash = flash
          response.redirect('/next')
        })
        expect((await browser.open(redirect)).status).toBe(302)
        expect(await two.read(browser)).toEqual({ flash })
      }
    })

    it('lets a route poll without keeping the session alive', async () => {
      const { two, browser, handle } = await start({ user: 'ada' }, { maxAge: 3000 })
      expect(await two.read(browser, 'poll')).toEqual({ user: 'ada' })
      await eventually(async () => !(await two.read(browser, 'poll')).user)
      expect((await clients[0].history({ handle, type: 'expired' })).events).toMatchObject([
        { reason: 'idle' },
      ])
    })

    it('ends a rolling session at the absolute limit', async () => {
      const options = { maxAge: 2000, rolling: true, store: { maxLifetimeSeconds: 4 } }
      const { two, browser, handle } = await start({ user: 'ada' }, options)
      await eventually(async () => !(await two.read(browser)).user)
      const { events } = await clients[0].history({ handle, type: ['expired', 'invalidated'] })
      expect(events).toMatchObject([{ type: 'expired', reason: 'lifetime' }])
    })

    it.each([true, false])('saves a change of maxAge alone (rolling: %s)', async (rolling) => {
      const { one, two, browser, handle } = await start({ user: 'ada' }, { maxAge: 60_000, rolling })
      await one.run(browser, ({ session }) => (session.cookie.maxAge = 86_400_000))
      expect(await two.run(browser, ({ session }) => session.cookie.originalMaxAge)).toBeCloseTo(
        86_400_000,
        -3,
      )
      expect(await clients[1].inspect(handle)).toMatchObject({ maxInactiveSeconds: 86_400 })
    })

    it('tells a listener that was down of an expiry, with the final state and no further traffic', async () => {
      const listen = { type: 'expired', group: randomUUID() } as const
      const before = clients[0].events(listen)
      await before.ready
      await before.close()
      const { handle } = await start({ cart: ['tea'] }, { maxAge: 1000 })
      await eventually(async () => (await clients[0].history({ handle, type: 'expired' })).events.length > 0)

      let heard: SessionEvent | undefined
      for await (heard of clients[1].events(listen)) if (heard.handle === handle) break
      expect(heard).toMatchObject({ handle, reason: 'idle', attributes: { cart: ['tea'] } })
    })

    it('gives each expiry to one member of a group', async () => {
      const group = randomUUID()
      const streams = clients.map((client) => client.events({ type: 'expired', group }))
      const heard = streams.map(() => [] as string[])
      const listening = streams.map(async (stream, i) => {
        for await (const { handle } of stream) heard[i]!.push(handle)
      })
      // The promise is at least once, so the group must first have divided the partitions.
      await eventually(async () => {
        await clients[0].create({ maxInactiveSeconds: 0.05 })
        return heard.every((handles) => handles.length > 0)
      }, 45_000)

      const { one } = await start({ a: 1 }, { maxAge: 1000 })
      const visit = () => one.run(new Browser(), ({ save, handle }) => save().then(handle))
      const handles = await Promise.all(Array.from({ length: 8 }, visit))
      await eventually(() => handles.every((handle) => heard.flat().includes(handle)))
      await sleep(500)
      await Promise.all([...streams.map((stream) => stream.close()), ...listening])
      expect(
        heard
          .flat()
          .filter((handle) => handles.includes(handle))
          .sort(),
      ).toEqual(handles.sort())
    })

    it("ends a user's other sessions in one call", async () => {
      const user = randomUUID()
      const [{ one, two, browser }, other] = await Promise.all(
        [1, 2].map(() => start({ passport: { user } })),
      )
      const revoked = await one.run(browser, ({ handle }) =>
        clients[0].revoke({ principal: user, except: handle() }),
      )
      expect(revoked).toEqual({ ended: 1 })
      expect(await two.read(other!.browser)).toEqual({})
      expect(await two.read(browser)).toEqual({ passport: { user } })
    })

    it('answers with an error while the store is down, and recovers by itself', async () => {
      const client = new SessionClient({ nodes: [processes[1]!.tcp], timeoutMs: 1000 })
      const app = await startApp(client)
      toClose.push(app, client)
      const { browser } = await start({ user: 'ada' })

      process.kill(processes[1]!.pid, 'SIGSTOP')
      try {
        await expect(app.read(browser)).rejects.toThrow(/500.*UNAVAILABLE/)
        await expect(app.run(new Browser(), ({ session }) => (session.a = 1))).rejects.toThrow(
          /500.*UNAVAILABLE/,
        )
      } finally {
        process.kill(processes[1]!.pid, 'SIGCONT')
      }
      expect(await eventually(() => app.read(browser))).toEqual({ user: 'ada' })
    })

    it('leaves no raw id in Kafka, LevelDB or a log line', async () => {
      const canary = randomUUID()
      const { one, two, browser } = await start({ canary })
      await two.run(browser, ({ regenerate }) => regenerate())
      await one.run(browser, ({ destroy }) => destroy())
      const ids = [...Browser.issued].map((signed) => signed.replace(/^s:/, '').split('.')[0]!)

      const records = await readTopic(`${settings.topicPrefix}.events`)
      const log = records.map(({ key, value }) => `${key}${value?.toString('latin1')}`).join()
      const disk = await eventually(() => {
        const text = processes.map(({ dataDir }) => contentsOf(dataDir)).join()
        return text.includes(canary) && text
      })
      expect(log).toContain(canary)
      const everything = [log, disk, ...processes.map((each) => each.output())].join()
      expect(ids.filter((id) => everything.includes(id))).toEqual([])
    })
  })
})

function contentsOf(folder: string) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  )
  return files.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')).join()
}
