import { StartError } from './start-error.js'

const SHARE = /^([1-9]\d{0,3})\/([1-9]\d{0,3})$/

/** Whether the text is `i/n`, with `i` from 1 to `n`. */
export function isShare(text: string): boolean {
  const [, index, count] = SHARE.exec(text) ?? []
  return Number(index) <= Number(count)
}

/**
 * The partitions that a node holds of a log that has `count`: with the share `i/n`, each `p` with `p % n == i - 1`, and
 * with no share all. Throws a `StartError` if that leaves none.
 */
export function partitionsOfShare(share: string | undefined, count: number): number[] {
  const [index, shares] = (share ?? '1/1').split('/').map(Number) as [number, number]
  if (index > count) {
    throw new StartError(
      `setting share would hold no partition, as this log has only ${count}: divide it into at most ${count} shares`,
    )
  }
  return Array.from({ length: count }, (_, partition) => partition).filter(
    (partition) => partition % shares === index - 1,
  )
}
