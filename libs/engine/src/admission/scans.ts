import type { Call } from '../calls/call.js'

/** Concurrent scans of each kind per application and partition. Scans by principal are cheap, so more may run. */
const AT_ONCE = { rows: 4, principal: 32, history: 4, events: 1 }

interface ScanQueue {
  running: number
  waiting: Set<() => void>
}

/**
 * Limits each application's concurrent disk scans, and queues the rest. A scan holds a page in memory and occupies an
 * I/O thread, so thousands at once would fill the heap and delay every other application's writes.
 */
export class Scans {
  private readonly queues = new Map<string, ScanQueue>()

  /** Waits for a free slot, and returns a function that releases it. A stuck partition blocks only its own queue. */
  async enter(
    call: Call,
    application: string,
    kind: keyof typeof AT_ONCE,
    partition: number,
  ): Promise<() => void> {
    const key = `${kind}/${partition}/${application}`
    const queue = this.queues.get(key) ?? { running: 0, waiting: new Set() }
    this.queues.set(key, queue)

    if (queue.running < AT_ONCE[kind]) queue.running++
    else {
      const { obstacle } = call
      call.obstacle = "it waited for this application's other scans"
      await new Promise<void>((resolve) => queue.waiting.add(resolve))
      call.obstacle = obstacle
    }
    const leave = (): void => {
      const [next] = queue.waiting
      if (!next) return void queue.running--
      queue.waiting.delete(next)
      next()
    }
    if (call.over) leave()
    call.assertOpen()
    return leave
  }
}
