import { Rounds, sleep } from '#async'
import type { SessionTable } from '../sessions/session-table.js'
import type { ErasureList } from './erasure-list.js'

export const LIST_POLL_MS = 10_000

/** Masks erased sessions in a follower's table. It runs independently of the fold, which may lag or be blocked. */
export class TableEraser {
  private readonly rounds = new Rounds(async () => {
    if (!this.table()) return
    await this.erasures.refresh()
    await this.table()?.removeErased()
  })

  constructor(
    private readonly erasures: ErasureList,
    private readonly table: () => SessionTable | undefined,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await sleep(LIST_POLL_MS, signal)) this.look()
  }

  /** Starts a pass. Errors are ignored: the fold hits the same log or disk fault and reports it. Later passes retry. */
  look(): void {
    this.rounds.join().catch(() => {})
  }
}
