import type { Range } from '#log'
import { upTo } from '#projections'
import { sum, type ToolContext } from './tool.js'

/** The offset ranges that a tool will read, fixed when it starts. Also reports the tool's progress through them. */
export class Extent {
  private readonly done = new Map<number, number>()
  private allDone = 0
  private readonly total: number

  private constructor(
    private readonly ranges: ReadonlyMap<number, Range>,
    private readonly report: (done: number, total: number) => void,
  ) {
    this.total = sum([...ranges.values()].map(({ start, end }) => end - start))
    report(0, this.total)
  }

  static async of(
    { source, progress }: ToolContext,
    stage: string,
    partitions = upTo(source.partitions),
  ): Promise<Extent> {
    const ranges = await Promise.all(
      partitions.map(async (each) => [each, await source.events.range(each)] as const),
    )
    return new Extent(new Map(ranges), (done, total) => progress(stage, done, total))
  }

  range(partition: number): Range {
    return this.ranges.get(partition)!
  }

  reached(partition: number, offset: number): void {
    const { start, end } = this.range(partition)
    const done = Math.max(0, Math.min(offset, end) - start)
    this.allDone += done - (this.done.get(partition) ?? 0)
    this.done.set(partition, done)
    this.report(this.allDone, this.total)
  }
}
