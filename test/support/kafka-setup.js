import { startKafka } from '../../scripts/kafka/cluster.js'
import { missingTools } from '../../scripts/kafka/jars.js'

/** Gives the e2e project one broker for the whole run. Jest calls this only if an e2e spec is selected. */
export default async function setup() {
  if (process.env.KAFKA_BROKERS) return
  const missing = missingTools()
  if (missing) {
    const remedy = `Install ${missing}, or set KAFKA_BROKERS.`
    if (process.env.CI === 'true') throw new Error(`The Kafka suites cannot run. ${remedy}`)
    const rule = '!'.repeat(100)
    const warn = () =>
      console.error(`\n${rule}\nTHE KAFKA SUITES ARE NOT PART OF THIS RUN. ${remedy}\n${rule}\n`)
    warn()
    process.once('exit', warn)
    return
  }
  globalThis.kafkaCluster = await startKafka()
  process.env.KAFKA_BROKERS = globalThis.kafkaCluster.brokers.join(',')
}
