import type { Call } from '../calls/call.js'

/** How many scans of one kind an application runs at once on a partition. Those of a principal's sessions are short and light. */
const AT_ONCE = { rows: 4, principal: 32, history: 4, events: 1 }

interface ScanQueue {
  running: number
  waiting: Set<() => void>
}

/**
 * Makes an application's scans of the disk wait in line. Each holds a page in memory and keeps a thread of the disk
 * busy, so thousands at once would fill the heap, and hold up every other application's writes.
 */
export class Scans {
  private readonly queues = new Map<string, ScanQueue>()

  /** Waits for its turn, and gives the function that ends it. A partition that is stuck blocks only its own queue. */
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
