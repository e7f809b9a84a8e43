import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import type { SettingsInput } from '#settings'

const MAIN = 'dist/apps/cli/src/main.js'
export const CLI = fileURLToPath(new URL(`../../${MAIN}`, import.meta.url))

export interface CliOptions {
  env?: Record<string, string>
  cwd?: string
  /** The folder of another built Sojourn, to run in place of this one. */
  build?: string
  /** A program with its arguments that turns itself into the command, such as `prlimit`. */
  wrapper?: string[]
}

const children = new Set<Cli>()
const folders = new Set<string>()

/** Retries until `check` neither throws nor gives false, and gives its result. */
export async function eventually<T>(check: () => T | Promise<T>, timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs
  for (let pauseMs = 10; ; pauseMs = Math.min(pauseMs * 2, 200)) {
    try {
      const result = await check()
      if (result === false) throw new Error(`never became true: ${check}`)
      return result as Exclude<T, false>
    } catch (error) {
      if (Date.now() > deadline) throw error
    }
    await sleep(pauseMs)
  }
}

/** A folder that `stopAll` removes. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'sojourn-test-'))
  folders.add(folder)
  return folder
}

/** Kills every process that this file started, and removes its folders. For `afterAll` or `afterEach`. */
export async function stopAll() {
  await Promise.all([...children].map((child) => child.signal('SIGKILL')))
  for (const folder of folders) rmSync(folder, { recursive: true, force: true })
  folders.clear()
}

/** The built `sojourn` command, running. It inherits no `SOJOURN_` variable. */
export class Cli {
  readonly child: ChildProcessWithoutNullStreams
  /** The exit code, or null after a signal killed it. */
  readonly exited: Promise<number | null>
  stdout = ''
  stderr = ''

  constructor(args: string[], { env, cwd, build, wrapper = [] }: CliOptions = {}) {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SOJOURN_'))
    const [program, ...rest] = [...wrapper, process.execPath, build ? join(build, MAIN) : CLI, ...args]
    this.child = spawn(program!, rest, {
      cwd,
      env: { ...Object.fromEntries(inherited), ...env },
    })
    this.child.stdout.setEncoding('utf8').on('data', (text) => (this.stdout += text))
    this.child.stderr.setEncoding('utf8').on('data', (text) => (this.stderr += text))
    children.add(this)
    this.exited = once(this.child, 'close').then(([code]) => (children.delete(this), code))
  }

  signal(name: NodeJS.Signals) {
    this.child.kill(name)
    return this.exited
  }

  /** Waits for the JSON log line with this message. Rejects with the output if the process ends first. */
  async logged(message: string) {
    for (const deadline = Date.now() + 55_000; ; await sleep(20)) {
      const line = this.stdout.split('\n').find((text) => text.endsWith(`"msg":"${message}"}`))
      if (line) return JSON.parse(line)
      if (!children.has(this) || Date.now() > deadline) {
        throw new Error(`sojourn never logged "${message}":\n${this.stdout}${this.stderr}`)
      }
    }
  }
}

/** Runs a command to its end. */
export async function runCli(args: string[], options?: CliOptions) {
  const cli = new Cli(args, options)
  return { code: await cli.exited, stdout: cli.stdout, stderr: cli.stderr }
}

export interface StartOptions extends CliOptions {
  /** `listening` returns while the process may still be catching up. */
  until?: 'listening' | 'ready'
}

/** A node or a scavenger in its own process. */
export class ServiceProcess {
  url = ''
  /** `host:port` */
  tcp = ''
  readonly dataDir: string
  readonly config: string
  private readonly runs: Cli[] = []

  constructor(
    private readonly command: 'serve' | 'scavenge',
    private settings: SettingsInput,
    private readonly options: StartOptions = {},
  ) {
    const folder = tempFolder()
    this.config = join(folder, 'sojourn.json')
    this.dataDir = settings.dataDir ?? join(folder, 'data')
  }

  get cli() {
    return this.runs.at(-1)!
  }

  get pid() {
    return this.cli.child.pid!
  }

  /** Everything that it has printed, in all of its runs. */
  output() {
    return this.runs.map((run) => run.stdout + run.stderr).join('')
  }

  /** SIGTERM. Gives the exit code. */
  stop() {
    this.cli.child.kill('SIGCONT')
    return this.cli.signal('SIGTERM')
  }

  /** SIGKILL. */
  async kill() {
    await this.cli.signal('SIGKILL')
  }

  /** Rewrites its settings file while it runs. */
  rewrite(changes: SettingsInput) {
    this.settings = { ...this.settings, ...changes }
    writeFileSync(this.config, JSON.stringify(this.settings))
  }

  /** Starts a process that does not run, and waits for nothing. */
  launch(changes: SettingsInput = {}) {
    this.settings = { httpPort: 0, tcpPort: 0, dataDir: this.dataDir, ...this.settings, ...changes }
    writeFileSync(this.config, JSON.stringify(this.settings))
    this.runs.push(new Cli([this.command, '--config', this.config], this.options))
  }

  /** Stops it if it runs, and starts it on the same ports and folder, with any `changes` to its settings. */
  async restart(changes: SettingsInput = {}) {
    if (this.runs.length > 0) await this.stop()
    this.launch(changes)
    const { http, tcp = '' } = await this.cli.logged('listening')
    Object.assign(this, { url: http, tcp })
    Object.assign(this.settings, { httpPort: portOf(http), tcpPort: portOf(tcp) })
    await this.cli.logged(this.options.until ?? 'ready')
    return this
  }
}

export const portOf = (address: string) => Number(address.split(':').at(-1))

/** `sojourn serve`, on free ports and a temporary data folder. */
export function startNode(settings: SettingsInput = {}, options?: StartOptions) {
  return new ServiceProcess('serve', settings, options).restart()
}

export function startScavenger(settings: SettingsInput, options?: StartOptions) {
  return new ServiceProcess('scavenge', settings, options).restart()
}

export interface HttpOptions {
  /** The session id. */
  id?: string
  apiKey?: string
  /** Sent as JSON; a string or a Buffer is sent as it is. */
  body?: unknown
  headers?: Record<string, string>
}

/** `http(node, 'PATCH /v1/session', { id, body })`. A JSON answer is parsed. */
export async function http(
  node: { url: string },
  route: string,
  { id, apiKey, body, headers }: HttpOptions = {},
) {
  const [method, path] = route.split(' ')
  const response = await fetch(node.url + path, {
    method,
    body: typeof body === 'string' || Buffer.isBuffer(body) ? (body as string) : JSON.stringify(body),
    headers: {
      ...(id !== undefined && { 'session-id': id }),
      ...(apiKey !== undefined && { authorization: `Bearer ${apiKey}` }),
      ...(body !== undefined && { 'content-type': 'application/json' }),
      ...headers,
    },
  })
  return answerOf(response)
}

export async function answerOf(response: Response) {
  const text = await response.text()
  const isJson = text !== '' && response.headers.get('content-type')?.includes('json')
  return {
    status: response.status,
    headers: response.headers,
    text,
    body: isJson ? JSON.parse(text) : undefined,
  }
}

/** The value of one series, such as `rebuilds_total`. */
export async function metric(process: { url: string }, series: string) {
  const { text } = await http(process, 'GET /metrics')
  const line = text.split('\n').find((each) => each.startsWith(`sojourn_${series} `))
  return Number(line!.split(' ')[1])
}
