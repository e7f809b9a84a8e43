// `npm test`. With no arguments it runs the specs that show within minutes whether the core works.
import { spawnSync } from 'node:child_process'

const QUICK = [
  './libs/',
  './apps/',
  'test/simulation/(simulation|leases|scenarios)',
  'test/engine/(one-session|consistency|devices|secrets|replacing)',
  'test/(formats|docs/links)',
  'test/client/(sessions|nest)\\.',
  'test/log/kafka\\.',
  'test/stores/differential',
]

const given = process.argv.slice(2)
const args = ['run', '--silent', 'jest', '--', ...(given.length > 0 ? given : ['--maxWorkers=2', ...QUICK])]
process.exit(
  spawnSync(process.execPath, [process.env.npm_execpath, ...args], { stdio: 'inherit' }).status ?? 1,
)
