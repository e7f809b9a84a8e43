// The real servers of a benchmark, on loopback. Whatever is started here is stopped by `stopAll`.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { startKafka } from '../scripts/kafka/cluster.js'
import { freePorts } from '../scripts/ports.js'
import { commandOf, THIS_BUILD } from './builds.js'

const DELAY = fileURLToPath(new URL('delay.js', import.meta.url))
/** A server's proxy has the server's port on this address, so that the server can advertise it. */
export const DELAYED_HOST = '127.0.0.2'

const root = mkdtempSync(join(tmpdir(), 'sojourn-bench-'))
const children = new Set()
let kafka
let logs = 0

process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  rmSync(root, { recursive: true, force: true })
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

export const tempFolder = () => mkdtempSync(join(root, 'data-'))

export const portOf = (address) => Number(address.split(':').at(-1))

/** Settings for a log of its own on the one broker, which is `KAFKA_BROKERS` or started at the first call. */
export async function onKafka({ isDelayed = false } = {}) {
  const brokers =
    process.env.KAFKA_BROKERS?.split(',') ??
    (await (kafka ??= startBroker()))[isDelayed ? 'delayed' : 'brokers']
  return { brokers, topicPrefix: `bench-${Date.now().toString(36)}-${logs++}` }
}

/** A broker tells its clients where to connect, so the proxy needs a listener of its own that advertises it. */
async function startBroker() {
  const [port] = await freePorts(1)
  const proxy = await startDelay(port)
  const properties = (defaults) => {
    const added = {
      listeners: `DELAYED://127.0.0.1:${port}`,
      'advertised.listeners': `DELAYED://${proxy.address}`,
      'listener.security.protocol.map': 'DELAYED:PLAINTEXT',
    }
    return Object.fromEntries(
      Object.entries(added).map(([name, more]) => [name, `${defaults[name]},${more}`]),
    )
  }
  return { ...(await startKafka({ optimize: true, properties })), delayed: [proxy.address], proxy }
}

/** A proxy for a port of 127.0.0.1, which adds a millisecond each way. */
export async function startDelay(port) {
  const address = `${DELAYED_HOST}:${port}`
  return { ...(await start(process.execPath, [DELAY, DELAYED_HOST, port], Boolean)), address }
}

/** The broker's process and folder. Nothing is known of one that `KAFKA_BROKERS` names. */
export async function ownBroker() {
  return (await kafka)?.nodes[0]
}

/** Starts a program, and gives it once it has printed a line that `isReady` accepts. */
export async function start(command, args, isReady, { ipc = false } = {}) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit', ...(ipc ? ['ipc'] : [])] })
  children.add(child)
  const exited = once(child, 'exit').finally(() => children.delete(child))
  const lines = []
  await new Promise((resolve, reject) => {
    exited.then(() => reject(new Error(`${command} ended:\n${lines.join('\n')}`)), reject)
    createInterface(child.stdout).on('line', (line) => lines.push(line) && isReady(line) && resolve())
  })
  return { child, pid: child.pid, lines, stop: () => child.kill('SIGTERM') && exited }
}

export async function startRedis(...options) {
  const [port] = await freePorts(1)
  const args = ['--bind', '127.0.0.1', '--port', port, '--dir', tempFolder(), ...options]
  return {
    ...(await start('redis-server', args, (line) => line.includes('Ready to accept'))),
    address: `127.0.0.1:${port}`,
  }
}

/** `sojourn serve` or `sojourn scavenge`. */
export async function startSojourn(command, settings, { build, nodeFlags = [] } = {}) {
  const all = { dataDir: tempFolder(), httpPort: 0, ...(command === 'serve' && { tcpPort: 0 }), ...settings }
  const service = await start(process.execPath, [...nodeFlags, ...sojourn(command, all, build)], (line) =>
    line.includes('"msg":"ready"'),
  )
  const { tcp, http } = JSON.parse(service.lines.find((line) => line.includes('"msg":"listening"')))
  return { ...service, tcp, http, dataDir: all.dataDir }
}

export function sojourn(command, settings, build = THIS_BUILD) {
  const flag = (name) => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`
  const flags = Object.entries(settings).map(([name, value]) => `${flag(name)}=${value}`)
  return [...(process.env.BENCH_NODE_FLAGS?.split(' ') ?? []), commandOf(build), command, ...flags]
}

/** From Linux's `/proc`: memory that no file backs, and processor time so far. */
export function usage(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13)
  const kilobytes = /RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]
  return { megabytes: (kilobytes * 1024) / 1e6, cpuSeconds: (Number(user) + Number(system)) / 100 }
}

export async function stopAll() {
  const broker = await kafka
  await Promise.all([broker?.stop(), broker?.proxy.stop()])
}
