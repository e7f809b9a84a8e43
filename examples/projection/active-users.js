// Active users per minute, as a projection. Start as many as you like: they share the partitions.
//
//   SOJOURN_BROKERS=127.0.0.1:9092 node examples/projection/active-users.js
//   node examples/projection/active-users.js report
import { hash } from 'node:crypto'
import { mkdir, readdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { runProjection } from 'sojourn-sessions/projections'

const {
  SOJOURN_BROKERS = '127.0.0.1:9092',
  SOJOURN_TOPIC_PREFIX = 'sojourn',
  // Each process needs a folder of its own here.
  SOJOURN_DATA_DIR = '.sojourn/active-users/member',
  // This one stands in for your database, and all of them share it.
  READ_MODEL = '.sojourn/active-users/minutes',
} = process.env

/** An event can arrive twice, so this adds to a set. A counter would count it twice. */
async function markActive(time, user) {
  const minute = join(READ_MODEL, String(Math.floor(Date.parse(time) / 60_000)))
  await mkdir(minute, { recursive: true })
  await writeFile(join(minute, hash('sha256', user)), '')
}

async function report() {
  for (const minute of (await readdir(READ_MODEL)).sort()) {
    const users = await readdir(join(READ_MODEL, minute))
    console.log(new Date(minute * 60_000).toISOString().slice(0, 16), users.length)
  }
}

async function project() {
  const projection = await runProjection({
    brokers: SOJOURN_BROKERS.split(','),
    topicPrefix: SOJOURN_TOPIC_PREFIX,
    dataDir: SOJOURN_DATA_DIR,
    group: 'active-users',
    type: ['principalChanged', 'accessed'],
    async onEvent({ at, application, principal }) {
      // The event's time, not the clock's, so that catching up or rebuilding gives the same answer.
      if (principal !== null) await markActive(at, `${application}/${principal}`)
    },
  })
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => projection.close())
  await projection.done
}

await mkdir(READ_MODEL, { recursive: true })
await (process.argv[2] === 'report' ? report() : project())
