import { jest } from '@jest/globals'
import { startSessionApi } from '#session-api'
import { parseSettings } from '#settings'
import { until } from '../engine/rig.js'
import { silent } from '../support/kafka.js'
import { http, stopAll, tempFolder } from '../support/processes.js'

afterAll(stopAll)

it('refuses changes over HTTP just after a freeze, goes on reading, and recovers', async () => {
  const service = await startSessionApi(
    parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0 }),
    silent,
  )
  try {
    await service.ready()
    const now = Date.now
    jest.spyOn(Date, 'now').mockImplementation(() => now() + 61_000)
    expect(await http(service, 'POST /v1/sessions')).toMatchObject({
      status: 503,
      body: { code: 'UNAVAILABLE' },
    })
    expect((await http(service, 'GET /v1/sessions/count')).body).toEqual({ count: 0 })
    await until(async () => (await http(service, 'POST /v1/sessions')).status === 201)
  } finally {
    jest.restoreAllMocks()
    await service.close()
  }
})
