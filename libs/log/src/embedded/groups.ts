import { GroupInUse, type Groups, type GroupState } from '../log.js'
import { checkOffsets } from '../assignments.js'
import { decodeNumber, encodeNumbers, groupKey, groupKeys, groupName, OWNER_MARK } from './format.js'
import type { LogStore } from './store.js'
import type { EmbeddedTopic } from './topic.js'

/** Lists, describes, resets and deletes the consumer groups of one topic, without joining them. */
export class EmbeddedGroups implements Groups {
  constructor(
    private readonly store: LogStore,
    private readonly topic: EmbeddedTopic,
    /** The groups that have been joined since the log was opened. */
    private readonly joined: ReadonlyMap<string, { readonly members: number }>,
  ) {}

  async list(): Promise<string[]> {
    const names = new Set<string>()
    for (const partition of this.topic.all)
      for (const key of await this.store.keys(groupKeys(partition))) names.add(groupName(key))
    return [...names].filter((name) => !name.includes(OWNER_MARK))
  }

  async describe(group: string): Promise<GroupState> {
    const offsets = new Map<number, number>()
    for (const partition of this.topic.all) {
      const value = await this.store.get(groupKey(partition, group), `an offset of group ${group}`)
      if (value) offsets.set(partition.index, decodeNumber(value))
    }
    const [ownerKey] = await ownerKeys(this.store, this.topic, group)
    const owner = ownerKey && groupName(ownerKey).slice(group.length + OWNER_MARK.length)
    return { offsets, owner, members: this.joined.get(group)?.members ?? 0 }
  }

  async reset(group: string, offsets: ReadonlyMap<number, number>): Promise<void> {
    checkOffsets(offsets)
    this.#assertEmpty(group)
    await this.store.put(
      [...offsets].map(([index, offset]) =>
        encodeNumbers(groupKey(this.topic.partition(index), group), offset),
      ),
    )
  }

  async delete(group: string): Promise<void> {
    const owners = await ownerKeys(this.store, this.topic, group)
    this.#assertEmpty(group)
    await this.store.delete([...owners, ...this.topic.all.map((partition) => groupKey(partition, group))])
  }

  /** The caller must queue its write in the same tick. A member that joins later then reads only after that write. */
  #assertEmpty(group: string): void {
    if (this.joined.get(group)?.members) throw new GroupInUse(group)
  }
}

/** Replaces a group's owner, or removes it. */
export async function recordOwner(
  store: LogStore,
  topic: EmbeddedTopic,
  group: string,
  owner: string | undefined,
): Promise<void> {
  const wanted = owner === undefined ? undefined : groupKey(topic.partition(0), group + OWNER_MARK + owner)
  const stored = await ownerKeys(store, topic, group)
  const stale = stored.filter((key) => !wanted?.equals(key))
  await Promise.all([
    stale.length > 0 && store.delete(stale),
    wanted && stale.length === stored.length && store.put([encodeNumbers(wanted, 0)]),
  ])
}

function ownerKeys(store: LogStore, topic: EmbeddedTopic, group: string): Promise<Buffer[]> {
  return store.keys(groupKeys(topic.partition(0), group + OWNER_MARK))
}
