import type { Cluster } from './cluster.js'
import type { Machine } from './machine.js'
import { MAX_SKEW_MS } from './world.js'

/** Each fault lasts a while and then heals. */
const FAULTS = {
  async crash({ world }: Cluster, machine: Machine) {
    machine.crash()
    // Now and then for long enough that the log is trimmed past it.
    await (world.random() < 0.3 ? world.sleep(20_000) : world.sleep(100, 3000))
    await machine.start()
  },
  async 'lost drive'({ world }: Cluster, machine: Machine) {
    machine.crash()
    machine.drive.tables.clear()
    await world.sleep(100, 1000)
    await machine.start()
  },
  async restart(_: Cluster, machine: Machine) {
    await machine.stop()
    await machine.start()
  },
  async 'cut off'({ world }: Cluster, { log }: Machine) {
    log.cut = true
    await world.sleep(500, world.pick([3000, 18_000]))
    log.cut = false
  },
  async 'lagging reader'({ world }: Cluster, { log }: Machine) {
    log.lagMs = world.pick([50, 300, 1500])
    await world.sleep(1000, 5000)
    log.lagMs = 0
  },
  async 'stalled reader'({ world }: Cluster, { log }: Machine) {
    log.stallMs = world.between(2000, 6000)
    await world.sleep(600)
    log.stallMs = 0
  },
  async 'deposed leader'({ world, broker }: Cluster, { log }: Machine) {
    const ledger = world.pick(broker.events)
    log.deposed.set(ledger, ledger.end)
    await world.sleep(2000, 9000)
    log.deposed.clear()
  },
  async 'unreliable sends'({ world }: Cluster, { log }: Machine) {
    const usual = log.faultRate
    log.faultRate = 0.15
    await world.sleep(1000, 5000)
    log.faultRate = usual
  },
  async unreachable({ world }: Cluster, machine: Machine) {
    machine.isUnreachable = true
    await world.sleep(500, 6000)
    machine.isUnreachable = false
  },
  async 'unreliable forwards'({ world }: Cluster, machine: Machine) {
    machine.hopFaultRate = 0.1
    await world.sleep(1000, 5000)
  },
  async 'clock jump'({ world }: Cluster, machine: Machine) {
    machine.skewMs = world.pick([-MAX_SKEW_MS, MAX_SKEW_MS, world.between(-MAX_SKEW_MS, MAX_SKEW_MS)])
  },
  async 'clock drift'({ world }: Cluster, machine: Machine) {
    machine.drift(world.pick([0.96, 1.04]))
  },
  /** The machine hears nothing, and its stopwatch stands still. Calls reach it before the log does again. */
  async pause({ world }: Cluster, machine: Machine) {
    const { log } = machine
    machine.drift(0)
    log.cut = true
    await world.sleep(1500, 5000)
    log.cut = false
    machine.drift(1)
  },
  async zombie({ world }: Cluster, { log }: Machine) {
    // It joins its group only once it has compared its clock with the others'.
    await log.membership?.dropFor(world.between(3000, 12_000))
  },
}

export const MACHINE_FAULTS = Object.keys(FAULTS) as (keyof typeof FAULTS)[]

/** Afflicts one machine after another, often several at once, and resolves when all have healed. */
export async function wreakHavoc(cluster: Cluster, until: number) {
  const { world } = cluster
  const afflict = async (machine: Machine) => {
    const faults = MACHINE_FAULTS.filter((fault) => fault !== 'zombie' || machine.role === 'scavenger')
    await FAULTS['clock jump'](cluster, machine)
    await FAULTS['clock drift'](cluster, machine)
    for (;;) {
      machine.log.faultRate = 0.02
      machine.hopFaultRate = 0.01
      await world.sleep(500, 5000)
      if (world.now >= until) break
      const fault = world.pick(faults)
      world.note(fault)
      await FAULTS[fault](cluster, machine)
    }
    machine.log.faultRate = machine.hopFaultRate = 0
  }
  const weighDown = async () => {
    for (; world.now < until; await world.sleep(1000, 5000))
      cluster.provokeSnapshot(world.between(0, cluster.settings.partitions - 1))
  }
  await Promise.all([...cluster.machines.map(afflict), weighDown()])
}
