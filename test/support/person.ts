import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Sessions } from '#contract'
import { upTo } from '#projections'
import { eventually } from './processes.js'

/** Someone whose every name and value is random, so that LevelDB's compression leaves it readable. */
export class Person {
  readonly words: string[] = []
  readonly name = this.word()
  readonly handles: string[] = []
  private liveId = ''

  /** A session that logs in late and stays live. */
  async begin(sessions: Sessions) {
    const { id, handle } = await sessions.create({ attributes: { early: this.word() } })
    await sessions.update(id, { principal: this.name, authType: this.word(), notes: { device: this.word() } })
    this.handles.push(handle)
    this.liveId = id
  }

  /** Replaced, removed and large values, and sessions that end or lose their principal, in most partitions. */
  async goOn(sessions: Sessions) {
    await sessions.update(this.liveId, {
      set: { early: this.word(), [this.word()]: 1, large: this.word(3000) },
    })
    await sessions.update(this.liveId, { remove: ['large'] })
    for (const index of upTo(8)) {
      const { id, handle } = await sessions.create({
        principal: this.name,
        attributes: { cart: this.word() },
      })
      if (index % 2) await sessions.invalidate(id)
      else await sessions.update(id, { principal: null })
      this.handles.push(handle)
    }
  }

  /** The words that the text has any of three parts of, since a file may split one. */
  foundIn(text: string) {
    return this.words.filter((word) => [0, 12, 24].some((at) => text.includes(word.slice(at, at + 12))))
  }

  /** It has no dash, after which random text can look like an issuer's token, and be sealed. */
  private word(bytes = 27) {
    const word = `w${randomBytes(bytes).toString('base64url').replaceAll('-', 'x')}`
    this.words.push(word)
    return word
  }
}

/** Every file under a folder, as one text. It reads again if a compaction takes a file away meanwhile. */
export function filesIn(folder: string) {
  return eventually(() =>
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'latin1'))
      .join(),
  )
}

export function expectOnly(neighbour: Person, erased: Person, texts: Record<string, string>) {
  for (const [where, text] of Object.entries(texts))
    expect({ where, erased: erased.foundIn(text), neighbour: neighbour.foundIn(text) }).toEqual({
      where,
      erased: [],
      neighbour: neighbour.words,
    })
}
