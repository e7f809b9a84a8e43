import { randomBytes } from 'node:crypto'
import { openKafkaLog, type Logger, type LogRecord } from '#log'
import kafkajs, { type Admin } from 'kafkajs'
import { eventually } from './processes.js'

/** The run's broker. Only e2e specs have one, and only where Java is installed or KAFKA_BROKERS is set. */
export const brokers: string[] = process.env.KAFKA_BROKERS?.split(',').filter(Boolean) ?? []

export const describeKafka = brokers.length > 0 ? describe : describe.skip

export const uniquePrefix = (): string => `test-${randomBytes(6).toString('hex')}`

export const silent: Logger = { debug() {}, info() {}, warn() {}, error() {} }

/** A stock client, for looking at the broker and for meddling as an operator might. */
export const stockClient = (seeds = brokers) =>
  new kafkajs.Kafka({
    brokers: seeds,
    logLevel: kafkajs.logLevel.NOTHING,
    retry: { retries: 10, maxRetryTime: 1000 },
  })

export async function withAdmin<T>(use: (admin: Admin) => Promise<T>, seeds = brokers): Promise<T> {
  const admin = stockClient(seeds).admin()
  await admin.connect()
  try {
    return await use(admin)
  } finally {
    await admin.disconnect()
  }
}

/** Every record that a topic holds, by partition and then by offset. `name` is in full: `<prefix>.events`. */
export async function readTopic(
  name: string,
  seeds = brokers,
): Promise<(LogRecord & { partition: number })[]> {
  if (!(await withAdmin((admin) => admin.listTopics(), seeds)).includes(name))
    throw new Error(`No topic ${name}`)
  const dot = name.lastIndexOf('.')
  const log = await openKafkaLog({ brokers: seeds, topicPrefix: name.slice(0, dot), logger: silent })
  try {
    // With a retention, a topic is accepted whether or not it trims itself.
    const [topic] = await log.topics([{ name: name.slice(dot + 1), partitions: 1, retentionMs: 1 }])
    const reader = topic!.reader()
    const all = []
    for (let partition = 0; partition < topic!.partitions; partition++) {
      const { start, end } = await topic!.range(partition)
      for (let offset = start; offset < end;) {
        for (const record of (await reader.read(partition, offset)).records) {
          all.push({ ...record, partition })
          offset = record.offset + 1
        }
      }
    }
    return all
  } finally {
    await log.close()
  }
}

/** Resolves once the topic is gone, with the positions of its groups. It need not exist. */
export async function deleteTopic(topic: string) {
  await withAdmin(async (admin) => {
    const exists = async () => (await admin.listTopics()).includes(topic)
    if (await exists()) await admin.deleteTopics({ topics: [topic] })
    await eventually(async () => !(await exists()))
  })
}
