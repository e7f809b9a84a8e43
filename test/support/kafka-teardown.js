export default async function teardown() {
  if (!globalThis.kafkaCluster) return
  await globalThis.kafkaCluster.stop()
  // In watch mode the next run's setup shares this process.
  delete globalThis.kafkaCluster
  delete process.env.KAFKA_BROKERS
}
