// Most numbers that two requests change cannot be merged, since an addition looks like an assignment. The exception is
// one whose name says that it counts requests, and which the later one has raised by exactly one.
import { isObject, mapEntries, type Versions } from './json.js'

const COUNTER = /^(page_?)?(view|visit|hit|click|request)(s|s?_?count(er)?)$/i

/** What such an attribute becomes, if it is a count or an object of counts, as by path. Otherwise undefined. */
export function addCounts(name: string, versions: Versions): unknown {
  if (!COUNTER.test(name)) return undefined
  const { base = {}, mine, theirs } = versions
  if (!isObject(base) || !isObject(mine) || !isObject(theirs)) return added(versions)

  let areCounts = true
  const counts = mapEntries(versions, (_key, entry) => {
    if (entry.mine === entry.base) return entry.theirs
    const count = added(entry)
    areCounts &&= count !== undefined
    return count
  })
  return areCounts ? counts : undefined
}

function added({ base = 0, mine, theirs = 0 }: Versions): number | undefined {
  const haveRisen = typeof base === 'number' && typeof theirs === 'number' && theirs >= base
  return haveRisen && mine === base + 1 ? theirs + 1 : undefined
}
