// Starts the two programs that an operator would run: a Sojourn node, and nginx on the configuration that ships.
import { type ChildProcess, spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo, Server } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

const inCheckout = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url))
const children: ChildProcess[] = []

/** Listens on a free port of this machine, and returns `host:port`. */
export async function listen(server: Server): Promise<string> {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `127.0.0.1:${(server.address() as AddressInfo).port}`
}

/** `keys` has one key for each scope. */
export async function startNode(
  folder: string,
  keys: Record<string, string>,
): Promise<{ http: string; tcp: string }> {
  const entries = Object.entries(keys).map(([scope, key]) => ({
    name: scope,
    sha256: createHash('sha256').update(key).digest('hex'),
    scopes: [scope],
  }))
  const settings = {
    host: '127.0.0.1',
    httpPort: 0,
    tcpPort: 0,
    dataDir: join(folder, 'data'),
    graceSeconds: 1,
  }
  writeFileSync(
    join(folder, 'sojourn.json'),
    JSON.stringify({ ...settings, applications: { company: { keys: entries } } }),
  )
  const args = [inCheckout('dist/apps/cli/src/main.js'), 'serve', '--config', join(folder, 'sojourn.json')]
  const node = spawn(process.execPath, args, { env: {}, stdio: ['ignore', 'pipe', 'inherit'] })
  children.push(node)

  const lines: string[] = []
  for await (const line of createInterface(node.stdout)) {
    lines.push(line)
    if (!line.includes('"msg":"ready"')) continue
    node.stdout.resume()
    return JSON.parse(lines.find((each) => each.includes('"msg":"listening"'))!)
  }
  throw new Error(`Sojourn did not start:\n${lines.join('\n')}`)
}

/** Returns its URL. */
export async function startNginx(
  folder: string,
  to: { node: string; service: string; key: string },
): Promise<string> {
  const probe = createServer()
  const address = await listen(probe)
  await once(probe.close(), 'close')

  // Besides the addresses and the key, this only moves nginx's own files into the folder.
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`)
  const configuration = readFileSync(inCheckout('deploy/proxies/nginx.conf'), 'utf8')
    .replace('server 127.0.0.1:7400;', `server ${to.node};`)
    .replace('server 127.0.0.1:3000;', `server ${to.service};`)
    .replace('listen 8080', `listen ${address}`)
    .replace('${SOJOURN_VERIFY_KEY}', to.key)
    .replace('http {', `http { access_log off; ${paths.join(' ')}`)
  writeFileSync(join(folder, 'nginx.conf'), configuration)
  // As root, nginx would hand the folder to a user and group that not every system has.
  const user = process.getuid?.() === 0 ? 'user root;' : ''
  const inForeground = `daemon off; master_process off; pid nginx.pid; ${user}`
  const nginx = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr', '-g', inForeground], {
    stdio: 'inherit',
  })
  await once(nginx, 'spawn').catch((cause: unknown) => {
    throw new Error('This example needs nginx on the PATH', { cause })
  })
  children.push(nginx)

  const url = `http://${address}`
  while (!(await fetch(url).catch(() => undefined))) {
    if (nginx.exitCode !== null) throw new Error('nginx did not start')
    await sleep(50)
  }
  return url
}

export async function stopPrograms(): Promise<void> {
  await Promise.all(children.map((child) => child.kill() && once(child, 'exit')))
}
