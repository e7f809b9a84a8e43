// `npm run kafka`. It needs nothing from node_modules, so it works on a fresh clone.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { parseArgs } from 'node:util'
import { startKafka } from './cluster.js'
import { KAFKA_VERSION } from './jars.js'

const USAGE = 'Usage: npm run kafka -- [--port 9092] [--brokers 1|3]'

async function checkFree(port) {
  const server = createServer().listen(port, '127.0.0.1')
  await once(server, 'listening').catch((cause) => {
    throw new Error(`Cannot listen on 127.0.0.1:${port} (${cause.code}). Choose another port.\n${USAGE}`)
  })
  await once(server.close(), 'close')
}

try {
  const { values } = parseArgs({
    options: { port: { type: 'string', default: '9092' }, brokers: { type: 'string', default: '1' } },
  })
  const port = Number(values.port)
  const size = Number(values.brokers)
  if (!Number.isInteger(port) || port < 1 || port + size > 65_536 || ![1, 3].includes(size))
    throw new Error(USAGE)
  for (let i = 0; i < size; i++) await checkFree(port + i)

  console.log(`Starting Apache Kafka ${KAFKA_VERSION}...`)
  const cluster = await startKafka({ size, port })
  const brokers = cluster.brokers.join(',')
  console.log(`Kafka is ready on ${brokers}. In another terminal:

  SOJOURN_BROKERS=${brokers} npm start
  KAFKA_BROKERS=${brokers} npm test

Ctrl-C stops it and deletes its data.`)
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void cluster.stop())
} catch (error) {
  console.error(error.message)
  process.exitCode = 1
}
