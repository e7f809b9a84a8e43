import { once } from 'node:events'
import * as http from 'node:http'
import * as http2 from 'node:http2'
import type { AddressInfo, Server } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import session from 'express-session'
import { SojournError } from '#client'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { eventually } from '../support/processes.js'
import { secret, watched } from '../support/store-apps.js'
import { useRig } from './rig.js'

const rig = useRig()
const slow = () => sleep(50)
const down = () => sleep(20).then(() => Promise.reject(new SojournError('UNAVAILABLE', 'down')))
/** More than a socket buffers, and twice as many bytes as characters. */
const HALF = 'é'.repeat(100_000)
const LENGTH = 2 * Buffer.byteLength(HALF)

function overHttp1(url: string): Promise<NodeJS.ReadableStream> {
  return new Promise((resolve, reject) => http.get(url, resolve).on('error', reject))
}

async function overHttp2(url: string): Promise<NodeJS.ReadableStream> {
  const client = http2.connect(url)
  rig.toClose.push({ close: () => client.destroy() })
  return client.request()
}

const written = (response) => new Promise((resolve) => response.write(HALF, resolve))

/** Ways to change the session and write the second half. */
const ENDINGS: [string, (response, change: () => void) => unknown][] = [
  ['ends at once', (response, change) => (change(), response.write(HALF), response.end())],
  [
    'changes the session after its write',
    (response, change) => (response.write(HALF), change(), response.end()),
  ],
  ['gives the rest to end', (response, change) => (change(), response.end(HALF))],
  ['waits for its write', (response, change) => (change(), written(response).then(() => response.end()))],
  [
    'waits for drain',
    (response, change) => (change(), response.write(HALF), response.once('drain', () => response.end())),
  ],
  ['never ends', (response, change) => (change(), response.write(HALF))],
]

describe.each([
  ['HTTP/1', http.createServer, overHttp1],
  ['HTTP/2', http2.createServer, overHttp2],
] as const)('a stream with a Content-Length over %s', (_name, createServer: (listener) => Server, open) => {
  async function serve(answer: (response, data) => unknown, update = slow) {
    const { sessions, faults } = watched(rig.sessions)
    Object.assign(faults, { create: slow, update })
    const store = new SojournStore({ sessions })
    const withSession = session({
      store,
      secret,
      resave: false,
      saveUninitialized: false,
      cookie: { maxAge: 60_000 },
    })
    const seen = { id: '', errors: [] as string[], hasFinished: false }
    const server = createServer((request, response) =>
      withSession(request, response, (error) => {
        if (error) return seen.errors.push(error.code)
        seen.id = request.sessionID
        request.session.user = 'ada'
        response.on('finish', () => (seen.hasFinished = true)).setHeader('Content-Length', LENGTH)
        answer(response, request.session)
      }),
    ).listen(0, '127.0.0.1')
    rig.toClose.push({ close: () => (server.close(), (server as http.Server).closeAllConnections?.()) })
    await once(server, 'listening')
    const body = await open(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)

    /** What is stored at the moment at which the last byte arrives. */
    async function storedAtLastByte() {
      let received = 0
      await new Promise<void>((resolve, reject) =>
        body.on('error', reject).on('data', ({ length }) => (received += length) === LENGTH && resolve()),
      )
      return (await rig.sessions.get(seen.id))?.attributes
    }
    return { seen, body, storedAtLastByte }
  }

  describe.each(ENDINGS)('whose writer %s', (name, finish) => {
    it('is saved before it is whole', async () => {
      const { seen, storedAtLastByte } = await serve(async (response, data) => {
        await written(response)
        finish(response, () => (data.paid = true))
      })
      expect(await storedAtLastByte()).toEqual({ user: 'ada', paid: true })
      if (name !== 'never ends') await eventually(() => seen.hasFinished)
    })

    it('is broken off if that save fails, and the cause is told', async () => {
      const { seen, storedAtLastByte } = await serve(async (response, data) => {
        await written(response)
        finish(response, () => (data.paid = true))
      }, down)
      await expect(storedAtLastByte()).rejects.toThrow(/aborted|NGHTTP2_INTERNAL_ERROR/)
      await eventually(
        () => seen.errors.includes('UNAVAILABLE') || rig.warnings.includes('SOJOURN_NOT_SAVED'),
      )
    })
  })

  it('saves a change that is made while its first bytes are still held', async () => {
    const { storedAtLastByte } = await serve((response, data) => {
      response.write(HALF)
      data.paid = true
      response.write(HALF)
    })
    expect(await storedAtLastByte()).toEqual({ user: 'ada', paid: true })
  })

  it('tells a writer that waits for its last write that this failed', async () => {
    let outcome: unknown
    const { body } = await serve(async (response, data) => {
      await written(response)
      data.paid = true
      outcome = await written(response)
    }, down)
    await text(body).catch(() => {})
    await eventually(() => expect(outcome).toMatchObject({ message: 'the response was broken off' }))
  })
})
