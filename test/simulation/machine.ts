import type { Method } from '#contract'
import { SessionNode } from '#engine'
import type { Logger } from '#log'
import type { Disk } from '#projections'
import type { Settings } from '#settings'
import { ScavengerNode } from '../../apps/scavenger/src/scavenger-node.js'
import type { Broker } from './broker.js'
import { Drive } from './drive.js'
import { FaultyLog } from './faulty-log.js'
import type { Network } from './network.js'
import type { World } from './world.js'

/** A real node or scavenger, with a drive, a clock and a way to the log of its own. */
export class Machine {
  readonly drive: Drive
  log!: FaultyLog
  skewMs = 0
  /** The chance of each fault on a forward from or to it. */
  hopFaultRate = 0
  /** It still reaches the log, and so stays in the routing table, but nothing reaches it. */
  isUnreachable = false
  process?: SessionNode | ScavengerNode
  private disk?: Disk
  private stopwatch = { shown: 0, at: 0, rate: 1 }

  constructor(
    private readonly world: World,
    private readonly broker: Broker,
    private readonly network: Network,
    private readonly settings: Settings,
    readonly role: 'node' | 'scavenger',
    readonly name: string,
  ) {
    this.drive = new Drive(world)
    network.machines.set(name, this)
  }

  async start() {
    const { world, settings } = this
    const note = (_fields: object, message: string) => world.note(message)
    const logger: Logger = { debug: note, info: note, warn: note, error: note }
    this.log = new FaultyLog(world, this.broker)
    this.disk = this.drive.mount()
    const now = () => world.now + this.skewMs
    const monotonic = () => world.now
    const connect = this.network.from(this)
    const environment = {
      logger,
      log: this.log,
      disk: this.disk,
      connect,
      now,
      monotonic,
      stopwatch: () => this.readStopwatch(),
    }
    this.process = await (this.role === 'node'
      ? SessionNode.open(settings, { ...environment, role: 'api' })
      : ScavengerNode.open(settings, environment))
    this.process.announce({ tcp: this.name })
  }

  /** From now on the clock that times its leases runs at this rate. */
  drift(rate: number) {
    this.stopwatch = { shown: this.readStopwatch(), at: this.world.now, rate }
  }

  private readStopwatch() {
    const { shown, at, rate } = this.stopwatch
    return shown + (this.world.now - at) * rate
  }

  /** The process is cut off from log, drive and callers first, so closing it only frees its timers. */
  crash() {
    void this.log.close()
    void this.disk!.close()
    void this.stop()
  }

  async stop() {
    const { process } = this
    this.process = undefined
    await process?.close()
  }

  /** The answer as a caller gets it. */
  async call(method: Method, request: object) {
    const node = this.process as SessionNode
    return JSON.parse((await node.call(node.trusted('default'), method, request)).json)
  }
}
