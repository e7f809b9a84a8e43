import type { Metric } from 'prom-client'

const BOUNDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5, Infinity]

type Labels = Record<string, string>

interface Sample {
  metricName: string
  labels: Labels
  value: number
}

/** One series of a histogram of seconds, in plain numbers. With prom-client's own, a read costs a node a tenth more. */
export class Timings {
  count = 0
  private sum = 0
  private readonly buckets = new Float64Array(BOUNDS.length)

  constructor(private readonly labels: Labels = {}) {}

  observe(seconds: number): void {
    let bucket = 0
    while (seconds > BOUNDS[bucket]!) bucket++
    this.buckets[bucket]!++
    this.sum += seconds
    this.count++
  }

  /** Observes the time since a reading of `performance.now`. */
  since(started: number): void {
    this.observe((performance.now() - started) / 1000)
  }

  samples(name: string): Sample[] {
    const { labels } = this
    let atMost = 0
    return [
      ...BOUNDS.map((bound, bucket) => ({
        metricName: `${name}_bucket`,
        labels: { ...labels, le: bound === Infinity ? '+Inf' : String(bound) },
        value: (atMost += this.buckets[bucket]!),
      })),
      { metricName: `${name}_sum`, labels, value: this.sum },
      { metricName: `${name}_count`, labels, value: this.count },
    ]
  }
}

/** prom-client's `Histogram` cannot take precomputed buckets, but its registry prints any object that has `get`. */
export function histogramOf(name: string, help: string, series: Timings[]): Metric {
  const get = (): object => ({
    name,
    help,
    type: 'histogram',
    values: series.flatMap((timings) => timings.samples(name)),
  })
  return { name, get } as unknown as Metric
}
