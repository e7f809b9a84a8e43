import { Rounds, sleep } from '#async'
import { erasureRecord, type ErasureMark } from '#codec'
import type { Erasure } from '#domain'
import { LogMisconfigured } from '#log'
import type { Topics } from '../session-log.js'
import { erasureIdOf, type ErasureList, type ListedErasure } from './erasure-list.js'

/** This many records fit in one batch, and so get consecutive offsets. */
export const ERASURES_PER_APPEND = 256

/** Another process that has not announced an erasure within this time may have crashed. */
const ABANDONED_MS = 1500
const POLL_MS = 50

/**
 * Lists erasures in one partition, and announces them: appends a notice to the events topic, and records its offset in
 * the list. A process announces what it listed itself, so that listeners hear of an erasure once. It also finishes what
 * a crash interrupted, and only then can they hear of it twice.
 */
export class ErasureWriter {
  /** The ids of the erasures that are this process's to announce. */
  private readonly owed = new Set<string>()
  private readonly announcements = new Rounds(() => this.announceOwed())

  constructor(
    private readonly topics: Topics,
    private readonly erasures: ErasureList,
  ) {}

  /** Makes every reader mask these sessions, and tells the listeners. It is safe to repeat after a failure. */
  async erase(due: readonly (Erasure & { mark?: ErasureMark })[]): Promise<void> {
    const { topics, erasures } = this
    const unlisted = due.filter(({ handle, through }) => !erasures.covers(handle, through))
    for (const erasure of unlisted) this.owed.add(erasureIdOf(erasure))
    const records = unlisted.map((erasure) => erasureRecord(erasure))
    while (records.length > 0) {
      const { next } = erasures
      const first = await topics.manifests.append(erasures.partition, records.splice(0, ERASURES_PER_APPEND))
      if (first < next)
        throw new LogMisconfigured(
          `topic ${topics.manifests.name} has lost records, so no reader would see this erasure`,
        )
    }
    await this.announcements.join()
  }

  /** Resolves once every erasure that is listed now has been announced, by the process that listed it or by this one. */
  async finishListed(): Promise<void> {
    const { erasures } = this
    await erasures.refresh()
    const listed = [...erasures.unannounced]
    const isAbandoned = ({ readAt }: ListedErasure): boolean => performance.now() - readAt > ABANDONED_MS
    while (listed.some((each) => erasures.unannounced.has(each))) {
      await sleep(POLL_MS)
      await this.takeOver(isAbandoned)
    }
  }

  /** Announces those of the unannounced erasures that pass the test. */
  async takeOver(test: (listed: ListedErasure) => boolean): Promise<void> {
    const { unannounced } = this.erasures
    for (const listed of unannounced) if (test(listed)) this.owed.add(erasureIdOf(listed.erasure))
    if (unannounced.size > 0) await this.announcements.join()
  }

  private async announceOwed(): Promise<void> {
    const { topics, erasures, owed } = this
    const { partition } = erasures
    await erasures.refresh()
    const untold = [...erasures.unannounced]
      .map(({ erasure }) => erasure)
      .filter((erasure) => owed.has(erasureIdOf(erasure)))
    while (untold.length > 0) {
      const some = untold.splice(0, ERASURES_PER_APPEND)
      const first = await topics.events.append(
        partition,
        some.map((erasure) => erasureRecord(erasure)),
      )
      await topics.manifests.append(
        partition,
        some.map((erasure, index) => erasureRecord(erasure, first + index)),
      )
      for (const erasure of some) owed.delete(erasureIdOf(erasure))
      await erasures.refresh()
    }
  }
}
