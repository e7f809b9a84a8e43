// A node on a temporary folder, with made-up traffic to look at in the console. It reads no settings from the
// environment, so it can never write to a real cluster.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Command, InvalidArgumentError } from 'commander'
import { SessionClient } from '#client'
import { startSessionApi } from '#session-api'
import { parseSettings, StartError } from '#settings'
import { runTraffic } from './traffic.js'

const upTo = (most) => (text) => {
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text)
  throw new InvalidArgumentError(`It must be a whole number up to ${most}.`)
}

const { port, seconds } = new Command('npm run demo --')
  .option('--port <number>', 'HTTP port; 0 takes a free one', upTo(65_535), 0)
  .option('--seconds <number>', 'how long to run', upTo(86_400), 1800)
  .parse()
  .opts()

const stopping = new AbortController()
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stopping.abort())

const report = (fields, message) => console.error(message, fields)
const logger = { debug() {}, info() {}, warn: report, error: report }
const dataDir = mkdtempSync(join(tmpdir(), 'sojourn-demo-'))
let service, sessions

try {
  service = await startSessionApi(
    parseSettings({ dataDir, httpPort: port, tcpPort: 0, graceSeconds: 1 }),
    logger,
  )
  await service.ready()
  sessions = new SessionClient({ nodes: [service.tcp] })

  const length = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} minutes`
  console.log(`
Sojourn demo. All of its users and traffic are made up.

  Console  ${service.url}/
  Data     ${dataDir}

It stops after ${length}, or on Ctrl-C, and deletes its data.`)

  const timer = setTimeout(() => stopping.abort(), seconds * 1000)
  await runTraffic(sessions, stopping.signal).finally(() => clearTimeout(timer))
  console.log('The demo has stopped.')
} catch (error) {
  console.error(error instanceof StartError ? error.message : error)
  process.exitCode = 1
} finally {
  await sessions?.close()
  await service?.close()
  rmSync(dataDir, { recursive: true, force: true })
}
