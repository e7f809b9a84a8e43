import { erasureRecord } from '#codec'
import type { Erasure } from '#domain'
import type { Topics } from '../session-log.js'
import type { ErasureList } from './erasure-list.js'

/** This many records fit in one batch, and so get consecutive offsets. */
export const ERASURES_PER_APPEND = 256

/** Adds erasures to the list, which makes every reader mask those sessions. Call `announceErasures` afterwards. */
export async function listErasures(
  topics: Topics,
  list: ErasureList,
  erasures: readonly Erasure[],
): Promise<void> {
  await topics.manifests.append(
    list.partition,
    erasures.map((erasure) => erasureRecord(erasure)),
  )
  await list.refresh()
}

/**
 * Appends a notice to the events topic for each listed erasure that is unannounced and no later than `until`, then
 * records the notice's offset in the list. So any process can finish an erasure that a crash interrupted. If two
 * processes do so at once, listeners get the event twice.
 */
export async function announceErasures(topics: Topics, list: ErasureList, until = Infinity): Promise<void> {
  const untold = list
    .since(0)
    .filter(({ isAnnounced, erasure }) => !isAnnounced && erasure.at <= until)
    .map(({ erasure }) => erasure)
  while (untold.length > 0) {
    const some = untold.splice(0, ERASURES_PER_APPEND)
    const first = await topics.events.append(
      list.partition,
      some.map((erasure) => erasureRecord(erasure)),
    )
    await topics.manifests.append(
      list.partition,
      some.map((erasure, index) => erasureRecord(erasure, first + index)),
    )
    await list.refresh()
  }
}
