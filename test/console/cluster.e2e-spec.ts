import { randomUUID } from 'node:crypto'
import { identify, partitionOf } from '#codec'
import { keyEntry } from '../service/wire.js'
import { button, counts, describeBrowser, panel, rowsOf, shows, visit } from '../support/chromium.js'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { eventually, http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { application } from './support.js'

const apiKey = 'ops'

/** An id whose session the first node holds, so that the second has to ask for it. */
function idOnFirst(): string {
  const id = randomUUID()
  return partitionOf(identify('shop', id).handle, 2) === 0 ? id : idOnFirst()
}

describeKafka('on Kafka', () => {
  describeBrowser('the console of the second of two nodes with a share each', () => {
    let first: ServiceProcess, second: ServiceProcess

    beforeAll(async () => {
      const common = {
        brokers,
        topicPrefix: uniquePrefix(),
        partitions: 2,
        clusterKey: ['only-the-nodes-know-this'],
        applications: { shop: { keys: [keyEntry(apiKey, 'sessions', 'admin', 'audit', 'events')] } },
      }
      ;[first, second] = await Promise.all([
        startNode({ ...common, share: '1/2' }),
        startNode({ ...common, share: '2/2' }),
      ])
      for (const node of [first, second])
        await eventually(async () => (await http(node, 'GET /v1/stats', { apiKey })).status === 200)
    })
    afterAll(stopAll)

    const open = (route: string, node = second) => visit(`${node.url}/#/${route}`, { apiKey })
    const create = (fields: object) => application(first, apiKey).create({ id: idOnFirst(), ...fields })

    it('drops a name, its values and its device when the first node’s console erases them', async () => {
      const tail = await open('events')
      await shows(tail.locator('h1'), 'Streaming')
      const device = { userAgent: 'Lynx/2.9', address: '203.0.113.7' }
      const { handle } = await create({ principal: 'Fay', attributes: { city: 'Utrecht' }, device })
      const session = await open(`search?text=${handle.slice(0, 12)}`)
      const pages = [tail, session]
      for (const page of pages) await shows(page.locator('main'), 'Fay', 'Utrecht', 'Lynx/2.9', '203.0.113.7')

      const eraser = await open('sessions?principal=Fay', first)
      await button(eraser, 'Erase').click()
      await button(eraser, 'Erase principal').click()
      await shows(session.locator('main'), 'Erased session', 'attributes and notes are gone')
      for (const page of pages)
        await eventually(async () => expect(await page.content()).not.toMatch(/Fay|Utrecht|Lynx|203\.0\.113/))
    })

    it('says what is out of reach while the first node is down, and misses nothing once it is back', async () => {
      const [tail, overview] = await Promise.all([open('events'), open('')])
      await shows(tail.locator('h1'), 'Streaming')
      const before = await create({ attributes: { step: 1 } })
      const session = await open(`sessions/${before.handle}`)
      await shows(panel(session, 'Current state'), 'step 1')
      await shows(rowsOf(panel(tail, 'Events')), before.handle)

      await first.stop()
      const meanwhile = await eventually(() => application(second, apiKey).create())
      await shows(panel(overview, 'Partitions'), '0 No holder')
      await shows(session.locator('main'), /This may be out of date: .*partition 0/, 'step 1')
      await shows(tail.locator('main'), 'Connecting', /New events are held up.*partition 0/)

      await first.restart()
      await shows(tail.locator('main'), 'Streaming', meanwhile.handle, before.handle)
      await shows(panel(overview, 'Partitions'), '0 One holder')
      for (const page of [tail, overview, session]) await counts(page.locator('.strip'), 0)
    })
  })
})
