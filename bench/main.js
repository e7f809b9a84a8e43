// `npm run bench`. The method is in docs/performance.md.
import { writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { checkBuild, THIS_BUILD } from './builds.js'
import { compare } from './compare.js'
import { checkTables, comparisonTables, shareTables } from './report.js'
import { ROWS } from './rows.js'
import { stopAll } from './servers.js'
import { compareShares } from './shares.js'
import { Side } from './side.js'
import { compareChecks } from './verify.js'

/** The groups that are no comparison with Redis, and have a table of their own. */
const OTHERS = {
  verify: { measure: compareChecks, tablesOf: checkTables },
  shares: { measure: compareShares, tablesOf: shareTables },
}
const GROUPS = [...new Set(ROWS.map(({ group }) => group)), ...Object.keys(OTHERS)]
const USAGE = `Usage: npm run bench -- [options]
  --runs <n>           whole runs, of which the tables give the median and the range (default: 1)
  --baseline <folder>  also measure the build that is there, with its own client and node
  --groups <a,b>       only these of ${GROUPS.join(', ')}
  --only <pattern>     only the rows that match, such as "Write, client.* 64"
  --no-redis           leave connect-redis out
  --rounds <n>         turns for each side in a row (default: 4)
  --seconds <n>        the length of a turn (default: the row's own)
  --max-warm <n>       cut each warm-up to so many seconds, for a rough look
  --set <name=value>   a setting for every node; may be repeated
  --profile <folder>   run Sojourn's processes under --cpu-prof, and put the profiles there
  --out <file>         write the tables there too, after each whole run`
/** The JVM needs about this much load before its timings settle. */
const BROKER_WARM_SECONDS = 15

function readFlags() {
  const text = { type: 'string' }
  const texts = ['runs', 'baseline', 'groups', 'only', 'rounds', 'seconds', 'max-warm', 'profile', 'out'].map(
    (name) => [name, text],
  )
  const { values } = parseArgs({
    options: {
      ...Object.fromEntries(texts),
      'no-redis': { type: 'boolean' },
      set: { ...text, multiple: true },
    },
  })
  const positive = (name, fallback) => {
    if (values[name] === undefined) return fallback
    if (Number(values[name]) > 0) return Number(values[name])
    throw new Error(`--${name} must be a number above zero`)
  }
  const setting = (pair) => {
    if (!/^\w+=/.test(pair)) throw new Error('--set takes name=value')
    return pair.split(/=(.*)/s, 2)
  }
  const only = new RegExp(values.only ?? '')
  const groups = values.groups?.split(',') ?? GROUPS
  const unknown = groups.find((group) => !GROUPS.includes(group))
  if (unknown !== undefined) throw new Error(`there is no group "${unknown}"`)
  const rows = ROWS.filter(
    ({ group, title, inFlight }) => groups.includes(group) && only.test(`${title} ${inFlight}`),
  )
  const others = Object.keys(OTHERS).filter((group) => groups.includes(group) && only.test(group))
  if (rows.length + others.length === 0) throw new Error('--only matches no row')
  if (process.env.KAFKA_BROKERS && rows.some(({ on }) => on === 'delayed'))
    throw new Error(
      'the group "delayed" needs the benchmark\'s own broker: unset KAFKA_BROKERS, or choose other groups',
    )
  return {
    rows,
    others,
    maxWarm: positive('max-warm', Infinity),
    runs: positive('runs', 1),
    rounds: positive('rounds', 4),
    seconds: positive('seconds'),
    baseline: values.baseline && checkBuild(values.baseline),
    redis: !values['no-redis'],
    settings: Object.fromEntries((values.set ?? []).map(setting)),
    profile: values.profile && resolve(values.profile),
    out: values.out,
  }
}

async function warmBroker(seconds) {
  const side = new Side('warming', { build: THIS_BUILD })
  const turn = await side.prepare({ on: 'kafka', workload: {} })
  // Few in flight make for many requests to the broker.
  await turn({ kind: 'write', inFlight: 8, seconds })
  await side.stop()
}

let flags
try {
  flags = readFlags()
} catch (error) {
  console.error(`${error.message}\n${USAGE}`)
  process.exit(2)
}

const { rows, others, baseline, settings, profile } = flags
const sides = [
  new Side('sojourn', { build: THIS_BUILD, settings, profile }),
  ...(baseline ? [new Side('baseline', { build: baseline, settings, profile })] : []),
  ...(flags.redis ? [new Side('redis')] : []),
]
if (!process.env.KAFKA_BROKERS && (others.length > 0 || rows.some(({ on }) => on !== 'embedded')))
  await warmBroker(Math.min(BROKER_WARM_SECONDS, flags.maxWarm))

const comparisons = []
const otherRuns = others.map((group) => ({ ...OTHERS[group], runs: [] }))
let tables
for (let run = 0; run < flags.runs; run++) {
  comparisons.push(await compare(rows, sides, { ...flags, run }))
  for (const { measure, runs } of otherRuns) runs.push(await measure(flags))
  const all = [...comparisonTables(comparisons), ...otherRuns.flatMap(({ tablesOf, runs }) => tablesOf(runs))]
  tables = [`Whole runs: ${run + 1}`, ...all].join('\n\n')
  if (flags.out) writeFileSync(flags.out, `${tables}\n`)
}
console.log(tables)
await stopAll()
