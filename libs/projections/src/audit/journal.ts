import { decodeCommit, type JournalEntry } from '#codec'
import { factsOf, priorOf, type Commit, type Fact } from '#domain'
import type { Applied } from '../fold.js'

/** An applied commit, ready to be told as events. */
export interface Chapter {
  handle: string
  offset: number
  commit: Commit
  facts: Fact[]
}

/** The applied commits from some offset on, and the offset to go on from. */
export interface Stretch {
  chapters: Chapter[]
  next: number
}

export function chapterOf({ after, record, commit, before }: Applied): Chapter {
  return {
    handle: after.handle,
    offset: record.offset,
    commit,
    facts: factsOf(priorOf(before, commit), commit),
  }
}

export function chapterFrom({ handle, record, prior }: JournalEntry, offset: number): Chapter {
  const commit = decodeCommit(record)!
  return { handle, offset, commit, facts: factsOf(prior, commit) }
}
