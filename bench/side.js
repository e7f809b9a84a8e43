import { createHash } from 'node:crypto'
import { THIS_BUILD } from './builds.js'
import { kafkaBytes, nodeBytes } from './disk.js'
import { startApplication, throughExpress, throughStore } from './drivers.js'
import {
  DELAYED_HOST,
  onKafka,
  ownBroker,
  portOf,
  startDelay,
  startRedis,
  startSojourn,
  tempFolder,
  usage,
} from './servers.js'

/** How many nodes run as processes of their own, by a row's `on`. */
const NODES = { kafka: 1, embedded: 1, delayed: 2, fresh: 0, local: 0 }
const KEYS = { plain: 'a-benchmark', logged: 'a-benchmark-that-logs-accesses' }
const sha256 = createHash('sha256').update(KEYS.logged).digest('hex')
const logged = {
  savePeriodSeconds: 0,
  keys: [{ name: 'bench', sha256, scopes: ['sessions', 'admin', 'audit'] }],
}

/** Runs `work`, and adds to its result the processor seconds that each of the named lists of processes took meanwhile. */
export async function timed(processes, work) {
  const read = () =>
    Object.entries(processes).map(([name, pids]) => [
      name,
      pids.reduce((all, pid) => all + usage(pid).cpuSeconds, 0),
    ])
  const before = Object.fromEntries(read())
  const result = await work()
  return {
    ...result,
    cpu: Object.fromEntries(read().map(([name, seconds]) => [name, seconds - before[name]])),
  }
}

/** One contestant with its processes: a build of Sojourn, or without one connect-redis. */
export class Side {
  #options
  #on
  #nodes = []
  #log
  #applications = {}
  #workloads = new Map()
  #servers = []

  /** `settings` are added to a node's, and `profile` is a folder for the profiles of its processes. */
  constructor(name, options = {}) {
    this.name = name
    this.build = options.build
    this.#options = options
  }

  /** Gives a function that runs one turn of a row, having started and filled whatever the row needs. */
  async prepare({ on, workload }) {
    if (on !== this.#on) await this.#start(on)
    const key = JSON.stringify(workload)
    if (!this.#workloads.has(key)) this.#workloads.set(key, await this.#fill(workload))
    return this.#workloads.get(key)
  }

  async disk() {
    const [node] = this.#nodes
    return node && { node: await nodeBytes(node), kafka: await kafkaBytes(this.#log.topicPrefix) }
  }

  async stop() {
    await Promise.all(Object.values(this.#applications).map((application) => application.stop()))
    await Promise.all(this.#servers.splice(0).map((server) => server.stop()))
    this.#workloads.clear()
    this.#applications = {}
    this.#nodes = []
    this.#on = undefined
  }

  async #start(on) {
    await this.stop()
    this.#on = on
    if (!this.build) return
    const isDelayed = on === 'delayed'
    this.#log = { ...(on !== 'embedded' && (await onKafka({ isDelayed }))), ...this.#options.settings }
    const settings = {
      ...this.#log,
      apiKey: KEYS.plain,
      applications: JSON.stringify({ logged }),
      ...(isDelayed && { advertisedHost: DELAYED_HOST }),
    }
    for (let index = 0; index < NODES[on]; index++) {
      const nodeFlags = this.#flags(`node-${index + 1}`)
      const node = await startSojourn('serve', settings, { build: this.build, nodeFlags })
      this.#nodes.push({ ...node, address: await this.#reach(node, node.tcp) })
    }
  }

  /** Takes a server into this side's care, and gives the address at which the application reaches it. */
  async #reach(server, address) {
    this.#servers.push(server)
    if (this.#on !== 'delayed') return address
    const proxy = await startDelay(portOf(address))
    this.#servers.push(proxy)
    return proxy.address
  }

  async #fill(workload) {
    const kind = workload.express ? 'express' : 'store'
    const application = (this.#applications[kind] ??= await startApplication(this.#flags(kind)))
    const processes = { application: [application.pid] }
    const target = { build: this.build ?? THIS_BUILD }
    if (!this.build) {
      const redis = await startRedis(...(workload.redis ?? []))
      processes.redis = [redis.pid]
      target.redis = `redis://${await this.#reach(redis, redis.address)}`
    } else if (workload.openNode) {
      target.openNode = { ...this.#log, dataDir: tempFolder(), consistency: workload.openNode }
    } else {
      processes.node = this.#nodes.map(({ pid }) => pid)
      const addresses = this.#nodes.map(({ address }) => address)
      const apiKey = workload.logged ? KEYS.logged : KEYS.plain
      const lists = workload.balanced ? addresses.map((address) => [address]) : [addresses]
      target.clients = lists.map((nodes) => ({ nodes, apiKey, ...workload.client }))
    }
    const broker = this.#log?.brokers && (await ownBroker())
    if (broker) processes.broker = [broker.pid()]
    const drive = workload.express ? throughExpress : throughStore
    const run = await drive(application, target, workload.extraBytes)
    return (turn) => timed(processes, () => run(turn))
  }

  #flags(role) {
    const { profile } = this.#options
    if (!profile) return []
    return [
      '--cpu-prof',
      `--cpu-prof-dir=${profile}`,
      `--cpu-prof-name=${this.name}-${this.#on}-${role}.cpuprofile`,
    ]
  }
}
