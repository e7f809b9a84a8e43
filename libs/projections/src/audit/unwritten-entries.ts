import { encodeRow, storedEntries, type ReplacedValue } from '#codec'
import { NO_COMMANDS, beforeImageOf, eraseSession, type Kind, type Value } from '#domain'
import type { Applied } from '../follower/fold.js'
import { weigh } from '../sessions/cache.js'
import type { WriteBatch, Store } from '../sessions/store.js'
import { isExpiry } from './audit-entry.js'
import { UnwrittenRuns } from './audit-index.js'
import { largeValueKey } from './audit-keys.js'
import { writeSlots, type Slot } from './blocks.js'
import { isLarge, LARGE_LENGTH, largeValueKeys } from './large-values.js'

/** A session's state is stored after every so many commits, so that a replay of an old session starts near its end. */
const STATE_EVERY = 128
const RUN_BYTES = 100

/** The encoded commits that were added to an audit store since its last write. */
export class UnwrittenEntries {
  /** Maps each `largeValueKey` to the offset of the unwritten commit that last set the value. */
  readonly largeValues = new Map<string, number>()

  private readonly slots: Slot[] = []
  private readonly runs = new UnwrittenRuns()
  private entryBytes = 0

  /** `offsetAt` returns the offset for a `largeValueKey`, taking every commit added so far into account. */
  constructor(private readonly offsetAt: (key: string) => number) {}

  get bytes(): number {
    return this.entryBytes + RUN_BYTES * this.runs.size
  }

  add(applied: Applied): void {
    const { record, commit, before } = applied
    const { offset } = record
    const { handle } = applied.after
    const { version, principal, maxInactiveSeconds, attributes, notes } = beforeImageOf(before, commit)
    const bytes = storedEntries.encode({
      handle,
      record: record.value!,
      version,
      principal,
      maxInactiveSeconds,
      attributes: this.listed(handle, 'attribute', attributes),
      notes: this.listed(handle, 'note', notes),
      state: stateIfDue(applied),
    })
    this.slots.push({ offset, endsRun: false, bytes })
    this.entryBytes += bytes.length
    this.runs.add(handle, offset, commit, principal)
    if (record.value!.length >= LARGE_LENGTH)
      for (const key of largeValueKeys(handle, commit)) this.largeValues.set(key, offset)
  }

  write(store: Store, batch: WriteBatch): void {
    const ends = this.runs.write(batch)
    for (const slot of this.slots) slot.endsRun = ends.has(slot.offset)
    writeSlots(
      store,
      batch,
      this.slots.map((slot) => [slot.offset, slot]),
    )
    for (const [key, offset] of this.largeValues) batch.put(key, Buffer.from(String(offset)))
  }

  private listed(handle: string, kind: Kind, values: ReadonlyMap<string, Value>): ReplacedValue[] {
    const list: ReplacedValue[] = []
    values.forEach((value, name) =>
      list.push({ name, value: isLarge(value) ? this.offsetAt(largeValueKey(handle, kind, name)) : value }),
    )
    return list
  }
}

/** A large session with small commits has its state stored less often, so that states stay a small part of the store. */
function stateIfDue({ after, commit, record }: Applied): Buffer | null {
  // An expiry does not hold its deadline, so the state goes with it, less the values.
  if (isExpiry(commit)) return encodeRow({ ...eraseSession(after), commands: NO_COMMANDS })
  if (after.seq % STATE_EVERY !== 0 || after.ended) return null
  const state = { ...after, commands: NO_COMMANDS }
  let every = STATE_EVERY
  while (every * record.value!.length < 2 * weigh(state)) every *= 2
  return after.seq % every === 0 ? encodeRow(state) : null
}
