// One file for jest, so that every scenario shares one cluster. Each has its own topics and processes.
import { brokers } from './brokers.js'
import { Deployment } from './deployment.js'

beforeAll(() => brokers.start())
afterEach(async () => {
  await Deployment.tearDown()
  await brokers.heal()
})
afterAll(() => brokers.stop())

await import('./leases.faults.js')
await import('./log.faults.js')
await import('./process.faults.js')
await import('./shares.faults.js')
await import('./broker.faults.js')
