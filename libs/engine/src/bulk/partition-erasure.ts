import { sleep } from '#async'
import { decide, type Erasure } from '#domain'
import {
  announceErasures,
  ERASURES_PER_APPEND,
  LIST_TRUSTED_MS,
  listErasures,
  livesOf,
  type AuditStore,
  type Life,
} from '#projections'
import type { Call } from '../calls/call.js'
import { withLog } from '../calls/with-log.js'
import type { Partition } from '../cluster/partition.js'
import type { Audit } from '../queries/audit.js'
import type { Runtime } from '../runtime.js'

/** With either `principal` or `handle`. */
export interface ErasureOrder {
  application: string
  actor: string | null
  principal?: string
  handle?: string
}

export interface ErasureOutcome {
  erased: number
  /** False if it stopped because the deadline was near. */
  isFinished: boolean
}

const FIRST_SLICE = 16
/** Clocks that measure the same wait differ by far less. */
const WAIT_MS = LIST_TRUSTED_MS * 1.1

/**
 * Erases one partition's part of what a call asks for, a slice at a time: it ends the sessions that are live, lists
 * them as erased, and tells listeners. A repeat finds whatever a crash left undone, at any of those steps.
 */
export class PartitionErasure {
  constructor(
    private readonly runtime: Runtime,
    private readonly audit: Audit,
    private readonly partition: Partition,
    private readonly order: ErasureOrder,
    private readonly call: Call,
  ) {}

  async run(): Promise<ErasureOutcome> {
    const { runtime, audit, partition, order, call } = this
    const { erasures } = partition.follower
    const auditStore = await audit.settled(partition, 'strict', call)
    await withLog(call, () => erasures.refresh())
    const handles =
      order.handle === undefined
        ? await auditStore.handlesOf(order.application, order.principal!)
        : [order.handle]

    let erased = 0
    const reserveMs = call.remainingMs / 2
    for (let size = FIRST_SLICE; handles.length > 0 && (erased === 0 || call.remainingMs > reserveMs);) {
      const startedAt = performance.now()
      erased += await this.erase(auditStore, handles.splice(0, size))
      if (performance.now() - startedAt < reserveMs / 16) size = Math.min(2 * size, ERASURES_PER_APPEND)
    }
    await withLog(call, () => announceErasures(runtime.source, erasures))
    if (handles.length > 0) return { erased, isFinished: false }
    // Also when an earlier attempt did the work, which may have been a moment ago.
    const waitMs = runtime.source.log.exclusive ? 0 : erasures.grewAt + WAIT_MS - performance.now()
    if (waitMs > 0) await sleep(waitMs)
    return { erased, isFinished: true }
  }

  private async erase(auditStore: AuditStore, handles: string[]): Promise<number> {
    const { runtime, partition, call } = this
    const { application, actor, principal } = this.order
    const { erasures } = partition.follower
    const lives: Life[] = []
    for (const handle of handles) {
      call.assertOpen()
      for (const life of await livesOf(auditStore, application, handle, principal))
        if (!life.end?.isErased) lives.push(life)
    }

    const ends = await Promise.all(lives.map(async (life) => life.end ?? this.end(life)))
    const at = runtime.now()
    const due = lives.map(({ handle, from }, index): Erasure => {
      const { through, seq, version } = ends[index]!
      return { handle, application, actor, at: Math.floor(at), from, through, seq, version }
    })
    if (due.length === 0) return 0
    call.assertOpen()
    call.sent = true
    await withLog(call, () => listErasures(runtime.source, erasures, due))
    return due.length
  }

  private async end({ handle, createdAt }: Life): Promise<NonNullable<Life['end']>> {
    const { audit, partition, call } = this
    const { application, actor } = this.order
    await partition.commit(
      handle,
      {
        application,
        // It may have ended meanwhile, and its id may even have been used again.
        decide: (session) =>
          session?.createdAt === createdAt && !session.ended ? decide.invalidate('revoked', actor) : [],
        answer: () => {},
      },
      call,
    )
    const auditStore = await audit.covering(partition.index, partition.table.next, call)
    const end = (await livesOf(auditStore, application, handle)).findLast(
      (life) => life.createdAt === createdAt,
    )?.end
    if (!end) throw call.failure(`the end of session ${handle} has already left the history`)
    return end
  }
}
