/** The pause before the next try. It doubles with each failure in a row, which count from 1, up to `longestMs`. */
export function backOffMs(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(firstMs * 2 ** (failures - 1), longestMs)
}
