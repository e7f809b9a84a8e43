import { jest } from '@jest/globals'
import type { Sessions } from '#client'
import { openNode } from '#in-process'
import { Browser } from '../support/browser.js'
import { silent } from '../support/kafka.js'
import { stopAll, tempFolder } from '../support/processes.js'
import { expressApp, fastifyApp, fastifyAppOn, watched, type AppOptions } from '../support/store-apps.js'

export const FRAMEWORKS = [
  ['Express', expressApp],
  ['Fastify', fastifyApp],
  ['Fastify with @fastify/session 11.2', fastifyAppOn('11.2')],
] as const

/** A node for the whole file, and applications that last for one test. */
export function useRig(settings = {}) {
  const rig = {
    sessions: undefined as unknown as Sessions,
    toClose: [] as { close(): unknown }[],
    /** The codes of the warnings that this test has caused. */
    warnings: [] as string[],

    async app(startApp: typeof expressApp, options?: AppOptions) {
      const watch = watched(rig.sessions)
      const app = await startApp(watch.sessions, options)
      rig.toClose.push(app)
      return { ...watch, app }
    },

    /** With a browser whose session has these attributes. */
    async start(startApp: typeof expressApp, attributes: object, options?: AppOptions) {
      const started = await rig.app(startApp, options)
      const browser = new Browser()
      await started.app.run(browser, ({ session }) => void Object.assign(session, attributes))
      started.calls.length = 0
      return { ...started, browser, id: idOf(browser) }
    },
  }
  beforeAll(async () => {
    rig.sessions = await openNode({
      dataDir: tempFolder(),
      logger: silent,
      maxInactiveSeconds: 900,
      ...settings,
    })
    jest
      .spyOn(process, 'emitWarning')
      .mockImplementation((_text, options) => rig.warnings.push(options?.['code']))
  })
  beforeEach(() => void (rig.warnings.length = 0))
  afterEach(() => Promise.all(rig.toClose.splice(0).map((each) => each.close())))
  afterAll(() => rig.sessions.close().then(stopAll))
  return rig
}

export function idOf(browser: Browser) {
  const [first, second] = decodeURIComponent(browser.cookie!.split('=')[1]!).replace(/^s:/, '').split('.')
  return first === '@fastify/session:v1'
    ? JSON.parse(Buffer.from(second!, 'base64url').toString())[0]
    : first!
}
