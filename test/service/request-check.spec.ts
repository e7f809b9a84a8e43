import { startSessionApi } from '#session-api'
import { parseSettings, type SettingsInput } from '#settings'
import type { Service } from '../../libs/host/src/service.js'
import { silent } from '../support/kafka.js'
import { stopAll, tempFolder } from '../support/processes.js'
import { rawSocket } from './wire.js'

afterAll(stopAll)

/** Starts a node for the enclosing suite. The function that it gives sends a request's head, and never a body. */
function serving(settings: SettingsInput) {
  let service: Service
  beforeAll(async () => {
    const all = parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0, ...settings })
    service = await startSessionApi(all, silent)
    await service.ready()
  })
  afterAll(() => service.close())
  return async (route: string, ...headers: string[]) => {
    const client = await rawSocket(service.url)
    await client.write([`${route} HTTP/1.1`, ...headers, 'Connection: close', '', ''].join('\r\n'))
    return client.closed
  }
}

describe('a node with no key', () => {
  const send = serving({})

  it.each(['GET /', 'GET /console/main.js', 'GET /metrics', 'GET /no/such/route', 'PUT /v1/stats'])(
    'refuses %s for a foreign Host',
    async (route) => {
      const answer = await send(route, 'Host: page.example')
      expect(answer).toMatch(/^HTTP\/1.1 403 [^]*whose Host is not its own/)
      expect(answer).toContain('cache-control: no-store')
    },
  )

  it('refuses before the body has arrived', async () => {
    expect(await send('POST /v1/sessions', 'Host: page.example', 'Content-Length: 10')).toMatch(/^\S+ 403 /)
  })

  it.each([
    ['GET /', 200],
    ['GET /v1/stats', 403],
    ['GET /%761/stats', 403],
    ['GET /v1/no-such-route', 404],
  ])('answers %s from another site with %i', async (route, status) => {
    expect(await send(route, 'Host: localhost', 'Sec-Fetch-Site: cross-site')).toContain(
      `HTTP/1.1 ${status} `,
    )
  })
})

describe('a node with a key', () => {
  const apiKey = 'a-key-that-is-long-enough-for-a-node'
  const send = serving({ apiKey })

  it('refuses a wrong key before the body has arrived', async () => {
    const headers = ['Host: localhost', 'Authorization: Bearer wrong', 'Content-Length: 10']
    expect(await send('POST /v1/sessions', ...headers)).toMatch(/^\S+ 401 /)
  })

  it('takes any Host', async () => {
    expect(await send('GET /v1/stats', 'Host: node.example', `Authorization: Bearer ${apiKey}`)).toMatch(
      /^\S+ 200 /,
    )
  })
})
