// The Markdown tables of docs/performance.md. Every cell is the median of the whole runs, some with their range.
import { median } from './measure.js'

const whole = (value) => Math.round(value).toLocaleString('en')
const fraction = (value) => value.toFixed(2)

/** A function that gives a cell, from one that picks a figure out of each run's results. */
function cells(runs) {
  const cell =
    (write) =>
    (pick, format = whole) => {
      const values = runs.map(pick)
      if (!values.every(Number.isFinite)) return '–'
      const range =
        values.length > 1 ? ` (${format(Math.min(...values))} to ${format(Math.max(...values))})` : ''
      return write(format(median(values)), range)
    }
  const ratio = cell((middle, range) => `**${middle}**${range}`)
  return {
    middle: cell((middle) => middle),
    ranged: cell((middle, range) => middle + range),
    ratio: (pick) => ratio(pick, fraction),
  }
}

/** `columns` gives each heading's cell for one of the `rows`. */
function table(title, rows, columns) {
  if (rows.length === 0) return []
  const line = (texts) => `| ${texts.join(' | ')} |`
  const headings = Object.keys(columns)
  const body = rows.map((row) => line(Object.values(columns).map((cell) => cell(row))))
  return [[`### ${title}`, '', line(headings), line(headings.map(() => '---')), ...body].join('\n')]
}

export function comparisonTables(runs) {
  const rank = ({ workload, kind }) => (workload.express ? 0 : 3) + ['read', 'write', 'mixed'].indexOf(kind)
  const all = [...runs[0].keys()]
    .sort((a, b) => rank(a) - rank(b))
    .map((row) => ({ ...row, ...cells(runs.map((run) => run.get(row))) }))
  const delayed = all.filter(({ on }) => on === 'delayed')
  const rows = all.filter(({ on }) => on !== 'delayed')
  const hasBaseline = [...runs[0].values()].some((sides) => sides.baseline)
  const request = { Request: (row) => row.title, 'In flight': (row) => row.inFlight }
  const latency = (side) => (row) =>
    ['p50', 'p99'].map((figure) => row.middle((run) => run[side]?.[figure], fraction)).join(' / ')
  const time = (side, name) => (row) => row.middle((run) => run[side]?.cpu[name])

  return [
    ...table('With a millisecond on each hop, one request at a time', delayed, {
      Request: (row) => row.title,
      "Redis's median over ours (range)": (row) => row.ratio((run) => run.redis?.p50 / run.sojourn.p50),
      'Sojourn p50 / p99 ms': latency('sojourn'),
      'Redis p50 / p99 ms': latency('redis'),
      ...(hasBaseline && { 'Baseline p50 / p99 ms': latency('baseline') }),
    }),
    ...table('Beside connect-redis', rows, {
      ...request,
      'Ratio (range)': (row) => row.ratio((run) => run.sojourn.perSecond / run.redis?.perSecond),
      'Sojourn /s': (row) => row.middle((run) => run.sojourn.perSecond),
      'Redis /s': (row) => row.middle((run) => run.redis?.perSecond),
      'Sojourn p50 / p99 ms': latency('sojourn'),
      'Redis p50 / p99 ms': latency('redis'),
    }),
    ...table('Processor time for a request, in µs', rows, {
      ...request,
      Application: time('sojourn', 'application'),
      Node: (row) => row.ranged((run) => run.sojourn.cpu.node),
      Broker: time('sojourn', 'broker'),
      'Application on Redis': time('redis', 'application'),
      Redis: time('redis', 'redis'),
    }),
    ...table('Beside the baseline', hasBaseline ? rows : [], {
      ...request,
      'Requests a second, ratio': (row) => row.ratio((run) => run.sojourn.perSecond / run.baseline.perSecond),
      "Node's time, ratio": (row) => row.ratio((run) => run.sojourn.cpu.node / run.baseline.cpu.node),
      "Baseline's node µs": time('baseline', 'node'),
      "Baseline's application µs": time('baseline', 'application'),
      "Baseline's broker µs": time('baseline', 'broker'),
    }),
    ...rows
      .filter((row) => row.disk)
      .flatMap((row) =>
        table('Disk for a write, in bytes', hasBaseline ? ['sojourn', 'baseline'] : ['sojourn'], {
          Build: (side) => (side === 'sojourn' ? 'This one' : 'The baseline'),
          'A node, compacted': (side) => row.ranged((run) => run[side].disk.node),
          'Kafka, each replica': (side) => row.ranged((run) => run[side].disk.kafka),
        }),
      ),
  ]
}

export function checkTables(runs) {
  const { middle, ranged, ratio } = cells(runs)
  const names = [...runs[0].keys()]
  return table("A reverse proxy's check", names, {
    Request: (name) => name,
    'Node µs': (name) => ranged((run) => run.get(name).cpu.node),
    "Time, over the first row's": (name) =>
      ratio((run) => run.get(name).cpu.node / run.get(names[0]).cpu.node),
    'Requests /s': (name) => middle((run) => run.get(name).perSecond),
  })
}

export function shareTables(runs) {
  const { middle, ranged, ratio } = cells(runs)
  return table('A write with shares', [...runs[0].keys()], {
    Shares: (count) => count,
    'All nodes µs': (count) => ranged((run) => run.get(count).cpu.node),
    "Time, over one node's": (count) => ratio((run) => run.get(count).cpu.node / run.get(1).cpu.node),
    'Largest node, bytes': (count) => middle((run) => run.get(count).disk),
    "Disk, over one node's": (count) => ratio((run) => run.get(count).disk / run.get(1).disk),
    'Application µs': (count) => middle((run) => run.get(count).cpu.application),
    'Broker µs': (count) => middle((run) => run.get(count).cpu.broker),
    'Writes /s': (count) => middle((run) => run.get(count).perSecond),
  })
}
