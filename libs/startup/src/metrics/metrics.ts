import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import { ERROR_CODES, METHODS, type Method } from '#contract'
import { histogramOf, Timings } from './timings.js'

export type { Timings }

type Verdict = 'won' | 'lost' | 'unknown'
/** One number, or one for each value of a label. */
type MetricValue = number | Record<string, number>

/**
 * A process's Prometheus metrics. They are served without an API key, so they are totals that name no application.
 * Per-call counts are kept in plain numbers, and copied to the registry only when it is scraped.
 */
export class Metrics {
  readonly registry = new Registry()
  readonly folded = {
    applied: 0,
    skipped: 0,
    barrier: 0,
    tombstone: 0,
    erasure: 0,
    foreign: 0,
  }
  readonly rebuilds = new Counter(
    this.named('rebuilds_total', 'Times that a partition was wiped and reloaded'),
  )
  readonly failures = new Counter({
    ...this.named('call_errors_total', 'Calls that were refused or failed'),
    labelNames: ['code'],
  })
  readonly invalidKeys = new Counter(this.named('invalid_keys_total', 'Times that a wrong API key was shown'))
  readonly values = new Counter({
    ...this.named('values_total', 'Values that passed the metering interceptor'),
    labelNames: ['direction'],
  })
  readonly valueBytes = new Counter({
    ...this.named('value_bytes_total', 'Their bytes of JSON'),
    labelNames: ['direction'],
  })
  readonly sweeps = new Histogram({
    ...this.named('sweep_seconds', "Time of a scavenger's sweep"),
    buckets: [0.001, 0.01, 0.1, 1, 10, 60],
  })
  readonly snapshots = new Counter(this.named('snapshots_total', 'Snapshots that this process wrote'))
  readonly trimFailures = new Counter(this.named('trim_failures_total', 'Trims of the log that failed'))

  private readonly commits: Record<Verdict, number> = { won: 0, lost: 0, unknown: 0 }
  private readonly commitSeconds = this.timings('commit_seconds', 'From sending a commit to its verdict')
  readonly barrierSeconds = this.timings('barrier_seconds', 'From sending a barrier to passing it')

  constructor() {
    this.counter('commits_total', "This process's commits, by verdict", 'verdict', () => this.commits)
    this.counter(
      'records_folded_total',
      'Records that were folded, by what they did',
      'outcome',
      () => this.folded,
    )
  }

  /** Adds the metrics of a process that takes calls. Every series starts at zero, so that its first rise shows. */
  reportCalls(): Record<Method, Timings> {
    const series = METHODS.map((method) => [method, new Timings({ method })] as const)
    const calls = Object.fromEntries(series) as Record<Method, Timings>
    this.registry.registerMetric(
      histogramOf('sojourn_call_seconds', 'From taking a call to its answer', Object.values(calls)),
    )
    this.counter('calls_total', 'Calls that were answered, refused or failed', 'method', () =>
      Object.fromEntries(series.map(([method, { count }]) => [method, count])),
    )
    for (const code of [...ERROR_CODES, 'INTERNAL']) this.failures.inc({ code }, 0)
    return calls
  }

  commit(verdict: Verdict, seconds: number): void {
    this.commits[verdict]++
    this.commitSeconds.observe(seconds)
  }

  counter(name: string, help: string, label: string, read: () => Record<string, number>): void {
    const counter: Counter = new Counter({
      ...this.named(name, help),
      labelNames: [label],
      collect: () => {
        counter.reset()
        for (const [key, value] of Object.entries(read())) counter.inc({ [label]: key }, value)
      },
    })
  }

  gauge(name: string, help: string, read: () => MetricValue | Promise<MetricValue>, label?: string): void {
    const gauge: Gauge = new Gauge({
      ...this.named(name, help),
      labelNames: label ? [label] : [],
      collect: async () => {
        const values = await read()
        gauge.reset()
        if (typeof values === 'number') gauge.set(values)
        else for (const [key, value] of Object.entries(values)) gauge.set({ [label!]: key }, value)
      },
    })
  }

  private timings(name: string, help: string): Timings {
    const timings = new Timings()
    this.registry.registerMetric(histogramOf(`sojourn_${name}`, help, [timings]))
    return timings
  }

  private named(name: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: `sojourn_${name}`, help, registers: [this.registry] }
  }
}
