import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { request, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { freePorts } from '../../scripts/ports.js'
import { eventually, tempFolder } from '../support/processes.js'

/** What an operator fills in. The addresses are `host:port`. */
export interface Setup {
  node: string
  service: string
  key: string
  parameters?: string
}

interface Kind {
  /** Each shipped file, and the text to replace in it. */
  edits(setup: Setup, address: string, spare: string): Record<string, Record<string, string>>
  args(folder: string): string[]
}

const addresses = ({ node, service }: Setup) => ({ '127.0.0.1:7400': node, '127.0.0.1:3000': service })
const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
  (use) => `${use}_temp_path ${use};`,
)

const KINDS = {
  nginx: {
    edits: (setup, address) => ({
      'nginx.conf': {
        ...addresses(setup),
        'listen 8080': `listen ${address}`,
        '${SOJOURN_VERIFY_KEY}': setup.key,
        '$sojourn_parameters ""': `$sojourn_parameters "${setup.parameters ?? ''}"`,
        'http {': `http { access_log /dev/null; ${TEMP_PATHS.join(' ')}`,
      },
    }),
    args: (folder) => [
      ...['-p', folder, '-c', join(folder, 'nginx.conf'), '-e', 'stderr', '-g'],
      'daemon off; master_process off; pid nginx.pid; user root;',
    ],
  },
  traefik: {
    edits: (setup, address, spare) => ({
      'traefik.yaml': { "':8080'": address, '127.0.0.1:7480': spare },
      'traefik-routes.yaml': {
        ...addresses(setup),
        '127.0.0.1:7480/v1/verify': `${spare}/v1/verify${setup.parameters ? `?${setup.parameters}` : ''}`,
      },
    }),
    args: () => ['--configFile=traefik.yaml'],
  },
  caddy: {
    edits: (setup, address) => ({
      Caddyfile: {
        ...addresses(setup),
        ':8080 {': `{\nadmin off\ndefault_bind 127.0.0.1\n}\n:${address.split(':')[1]} {`,
        '/v1/verify?': `/v1/verify?${setup.parameters ?? ''}`,
      },
    }),
    args: () => ['run', '--config', 'Caddyfile'],
  },
} satisfies Record<string, Kind>

export type ProxyName = keyof typeof KINDS
export const PROXIES = Object.keys(KINDS) as ProxyName[]

export interface Visit {
  path?: string
  method?: string
  body?: string
}

/** Runs a proxy on its files from deploy/proxies, on loopback, with everything that it writes in a folder of its own. */
export async function startProxy(name: ProxyName, setup: Setup) {
  const kind: Kind = KINDS[name]
  const folder = tempFolder()
  const [address, spare] = (await freePorts(2)).map((port) => `127.0.0.1:${port}`)
  for (const [file, edits] of Object.entries(kind.edits(setup, address!, spare!))) {
    let content = readFileSync(join('deploy/proxies', file), 'utf8')
    for (const [from, to] of Object.entries(edits)) {
      if (!content.includes(from)) throw new Error(`${file} no longer has ${from}`)
      content = content.replace(from, () => to)
    }
    writeFileSync(join(folder, file), content)
  }

  const env = { PATH: process.env.PATH, HOME: folder, SOJOURN_VERIFY_KEY: setup.key }
  const child = spawn(name, kind.args(folder), { cwd: folder, env })
  const exited = once(child, 'close')
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (piece) => (output += piece))

  /** Unlike `fetch`, this sends any header as it is given. */
  async function visit(headers: OutgoingHttpHeaders = {}, { path = '/', method, body }: Visit = {}) {
    const sent = request(`http://${address}${path}`, { method, headers, agent: false }).end(body)
    const [response] = (await once(sent, 'response')) as [IncomingMessage]
    return { status: response.statusCode, headers: response.headers, text: await text(response) }
  }

  const stop = () => (child.kill('SIGKILL'), exited)
  // Traefik listens before it has read its routes.
  await eventually(async () => (await visit()).status !== 404).catch(async (error) => {
    await stop()
    throw new Error(`${name} did not start:\n${output}`, { cause: error })
  })
  return { visit, stop, output: () => output }
}

export type Proxy = Awaited<ReturnType<typeof startProxy>>
