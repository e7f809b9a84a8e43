import { fork } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdtemp, readFile, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { freePorts } from '../ports.js'
import { classPath, missingTools } from './jars.js'

const START_TIMEOUT_MS = 120_000
const JVM = ['-Xmx512m', '-XX:+UseSerialGC', '-XX:-UsePerfData', '-Dorg.slf4j.simpleLogger.showDateTime=true']

/** Starts real KRaft brokers on loopback. The options and the result are described in cluster.d.ts. */
export async function startKafka({
  size = 1,
  controllers = size,
  started = size,
  version,
  plugins,
  port,
  properties = {},
  formatArguments = [],
  optimize = false,
} = {}) {
  const missing = missingTools(version)
  if (missing) throw new Error(`A local Kafka broker needs ${missing}.`)
  const classes = [await classPath(version), ...(plugins ? [plugins] : [])].join(delimiter)
  const jvm = [...JVM, ...(optimize ? [] : ['-XX:TieredStopAtLevel=1']), '-cp', classes]
  const ports = await freePorts(size * 2)
  const plans = Array.from({ length: size }, (_, i) => ({
    id: i + 1,
    address: `127.0.0.1:${port ? port + i : ports[i]}`,
    controller: i < controllers ? `127.0.0.1:${ports[size + i]}` : undefined,
  }))
  const folder = await mkdtemp(join(tmpdir(), 'sojourn-kafka-'))
  const keeper = startKeeper(folder)
  const clusterId = randomBytes(16).toString('base64url').replace(/^-/, 'A')

  async function startNode(plan) {
    const file = join(folder, `${plan.id}.properties`)
    const output = join(folder, `${plan.id}.out`)
    const defaults = defaultProperties(plan, plans, folder)
    const all = { ...defaults, ...(typeof properties === 'function' ? properties(defaults) : properties) }
    await writeFile(
      file,
      Object.entries(all)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(''),
    )
    const failure = async (what) =>
      new Error(`Kafka broker ${plan.id} ${what}:\n${causeIn(await readFile(output, 'utf8'))}`)

    const format = ['kafka.tools.StorageTool', 'format', '-t', clusterId, '-c', file, ...formatArguments]
    if ((await keeper.java([...jvm, ...format], output).exit) !== 0)
      throw await failure('could not be formatted')

    let run = { exited: true }
    const signal = (name) => void (run.exited || process.kill(run.pid, name))
    const kill = async () => {
      signal('SIGKILL')
      await run.exit
    }
    const start = async () => {
      await writeFile(output, '')
      run = keeper.java([...jvm, 'kafka.Kafka', file], output)
      const deadline = Date.now() + START_TIMEOUT_MS
      while (!(await readFile(output, 'utf8')).includes('Kafka Server started')) {
        if (run.exited || Date.now() > deadline) throw await failure('did not start')
        await sleep(100)
      }
    }
    if (plan.id <= started) await start()
    return {
      id: plan.id,
      address: plan.address,
      dataFolder: all['log.dirs'],
      pid: () => run.pid,
      kill,
      pause: () => signal('SIGSTOP'),
      resume: () => signal('SIGCONT'),
      restart: () => kill().then(start),
    }
  }

  try {
    const nodes = await Promise.all(plans.map(startNode))
    return { brokers: nodes.map((node) => node.address), nodes, stop: keeper.stop }
  } catch (error) {
    await keeper.stop()
    throw error
  }
}

/** A broker that fails logs its error and then a long shutdown, so the end of its output seldom has the cause. */
function causeIn(output) {
  const firstError = output.search(/^.* ERROR /m)
  return firstError < 0 ? output.slice(-4000) : output.slice(firstError, firstError + 4000)
}

function defaultProperties({ id, address, controller }, plans, folder) {
  const voters = plans.filter((plan) => plan.controller)
  return {
    'process.roles': controller ? 'broker,controller' : 'broker',
    'node.id': id,
    'controller.quorum.voters': voters.map((plan) => `${plan.id}@${plan.controller}`).join(','),
    'controller.listener.names': 'CONTROLLER',
    listeners: `PLAINTEXT://${address}${controller ? `,CONTROLLER://${controller}` : ''}`,
    'advertised.listeners': `PLAINTEXT://${address}`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL',
    'log.dirs': join(folder, `${id}.data`),
    'log.cleaner.dedupe.buffer.size': 4 << 20,
    'log.index.size.max.bytes': 1 << 20,
    'offsets.topic.replication.factor': Math.min(3, plans.length),
    'offsets.topic.num.partitions': 2,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
    'auto.create.topics.enable': false,
  }
}

function startKeeper(folder) {
  const keeper = fork(fileURLToPath(new URL('keeper.js', import.meta.url)), [folder], {
    execArgv: [],
    detached: true,
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  const gone = once(keeper, 'exit')
  const runs = []
  keeper.on('message', ({ id, ...news }) => {
    Object.assign(runs[id], news)
    if (news.exited) runs[id].finish(news.code)
  })
  return {
    java(args, output) {
      const run = {}
      run.exit = new Promise((resolve) => (run.finish = resolve))
      keeper.send({ id: runs.push(run) - 1, args, output }, (error) => error && run.finish(null))
      return run
    },
    async stop() {
      keeper.kill()
      await gone
    },
  }
}
