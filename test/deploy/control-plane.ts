import { spawn } from 'node:child_process'
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import type { IncomingMessage } from 'node:http'
import { request } from 'node:https'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { freePorts } from '../../scripts/ports.js'
import { eventually, tempFolder } from '../support/processes.js'
import type { Manifest } from './chart.js'

export const CONTROL_PLANE = ['etcd', 'kube-apiserver', 'kube-controller-manager']
const CONTROLLERS = ['statefulset', 'garbagecollector', 'endpointslice', 'disruption']

/** A Kubernetes API server and its controllers, on loopback. There is no scheduler, kubelet, proxy or DNS. */
export class ControlPlane {
  private readonly folder = tempFolder()
  private readonly token = randomUUID()
  private readonly authority = join(this.folder, 'apiserver.crt')
  private readonly stops: (() => Promise<unknown>)[] = []
  private server = ''
  private output = ''

  async start() {
    const [store, peer, port] = await freePorts(3)
    const [storeUrl, peerUrl] = [store, peer].map((each) => `http://127.0.0.1:${each}`)
    this.server = `https://127.0.0.1:${port}`
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
    writeFileSync(join(this.folder, 'accounts.key'), privateKey.export({ type: 'sec1', format: 'pem' }))
    writeFileSync(join(this.folder, 'tokens.csv'), `${this.token},test,test,system:masters`)

    this.spawn('etcd', {
      'listen-client-urls': storeUrl,
      'advertise-client-urls': storeUrl,
      'listen-peer-urls': peerUrl,
      'initial-advertise-peer-urls': peerUrl,
      'initial-cluster': `default=${peerUrl}`,
    })
    this.spawn('kube-apiserver', {
      'etcd-servers': storeUrl,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': port,
      // The Service `kubernetes` may not lead to a loopback address.
      'endpoint-reconciler-type': 'none',
      'cert-dir': '.',
      'token-auth-file': 'tokens.csv',
      'authorization-mode': 'RBAC',
      'service-account-issuer': this.server,
      'service-account-key-file': 'accounts.key',
      'service-account-signing-key-file': 'accounts.key',
      'service-cluster-ip-range': '198.51.100.0/24',
      'disable-admission-plugins': 'ServiceAccount',
    })
    await eventually(() => this.api('GET /readyz'), 80_000).catch((cause) => {
      throw new Error(`The API server did not start:\n${this.output.slice(-5000)}`, { cause })
    })
    this.spawn('kube-controller-manager', {
      kubeconfig: this.kubeconfig('default'),
      controllers: CONTROLLERS.join(),
      'leader-elect': false,
      'secure-port': 0,
    })
  }

  async stop() {
    await Promise.all(this.stops.map((stop) => stop()))
  }

  /** `api('GET /api/v1/nodes')`. A PATCH is a JSON merge patch. Throws what is refused. */
  async api(route: string, body?: object): Promise<Manifest> {
    const [method, path] = route.split(' ')
    const headers = {
      authorization: `Bearer ${this.token}`,
      'content-type': method === 'PATCH' ? 'application/merge-patch+json' : 'application/json',
    }
    const sent = request(this.server + path, { method, headers, ca: readFileSync(this.authority) })
    const [answer] = (await once(sent.end(JSON.stringify(body)), 'response')) as [IncomingMessage]
    const content = await text(answer)
    if (answer.statusCode! >= 300) throw new Error(`${route} was refused: ${content}`)
    return answer.headers['content-type']?.includes('json') ? JSON.parse(content) : content
  }

  /** The path of a kubeconfig for this cluster alone. */
  kubeconfig(namespace: string) {
    const path = join(this.folder, `${namespace}.kubeconfig`)
    const name = 'test'
    const config = {
      apiVersion: 'v1',
      kind: 'Config',
      clusters: [{ name, cluster: { server: this.server, 'certificate-authority': this.authority } }],
      users: [{ name, user: { token: this.token } }],
      contexts: [{ name, context: { cluster: name, user: name, namespace } }],
      'current-context': name,
    }
    writeFileSync(path, JSON.stringify(config), { mode: 0o600 })
    return path
  }

  /** Inherits no variable that could lead a program to another cluster. */
  environment() {
    return { PATH: process.env.PATH, HOME: this.folder }
  }

  private spawn(program: string, flags: Record<string, unknown>) {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`)
    const child = spawn(program, args, {
      cwd: this.folder,
      env: this.environment(),
      stdio: ['ignore', 'ignore', 'pipe'],
    })
    child.stderr.on('data', (chunk) => (this.output += chunk))
    const closed = once(child, 'close')
    this.stops.push(() => (child.kill('SIGKILL'), closed))
  }
}
