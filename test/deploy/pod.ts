import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { get as httpGet } from 'node:http'
import { get as httpsGet } from 'node:https'
import { join } from 'node:path'
import { Cli, eventually, portOf, tempFolder } from '../support/processes.js'
import { NAMESPACE, render, type Manifest } from './chart.js'

/** The entries of each Secret, by its name. */
export type Secrets = Record<string, Record<string, string>>

const IMAGE_ENVIRONMENT = Object.fromEntries(
  /^ENV (.*)$/m
    .exec(readFileSync('Dockerfile', 'utf8'))![1]!
    .split(' ')
    .map((pair) => pair.split('=')),
)

/**
 * One pod of a StatefulSet, as a plain process with the rendered arguments and environment. Its volumes are folders,
 * and what a cluster's network would give it is replaced: it listens on free ports of 127.0.0.1, named `localhost`.
 */
export class Pod {
  readonly name: string
  readonly container: Manifest
  /** Stands for the image's file system, which is read-only. It is the process's working and home folder. */
  readonly image = tempFolder()
  /** Its volumes are under this folder, at their mount paths. */
  readonly mounts = tempFolder()
  cli!: Cli
  url = ''
  tcp = ''
  /** The free port that stands for each of the container's. */
  private ports: Record<string, number> = {}

  constructor(
    private readonly set: Manifest,
    ordinal: number,
    secrets: Secrets,
  ) {
    const { containers, volumes } = set.spec.template.spec
    this.name = `${set.metadata.name}-${ordinal}`
    this.container = containers[0]
    const claims = set.spec.volumeClaimTemplates.map(({ metadata }: Manifest) => metadata)
    for (const { name, mountPath } of this.container.volumeMounts) {
      const { secret } = [...volumes, ...claims].find((volume) => volume.name === name)
      mkdirSync(join(this.mounts, mountPath), { recursive: true })
      for (const [entry, text] of secret ? Object.entries(secrets[secret.secretName]!) : [])
        writeFileSync(join(this.mounts, mountPath, entry), text)
    }
  }

  /** The labels that a PodMonitor copies to the pod's series. */
  targetLabels(monitor: Manifest): Record<string, string> {
    const { labels } = this.set.spec.template.metadata
    return Object.fromEntries(
      monitor.spec.podTargetLabels.map((name: string) => [name.replace(/\W/g, '_'), labels[name]]),
    )
  }

  /** The variables as Kubernetes would set them, with paths that lead into the pod's folders. */
  environment() {
    const fields: Record<string, string> = { 'metadata.name': this.name, 'status.podIP': '127.0.0.1' }
    const variables: Record<string, string> = { ...IMAGE_ENVIRONMENT, TMPDIR: '/tmp' }
    for (const { name, value, valueFrom } of this.container.env)
      variables[name] = valueFrom
        ? fields[valueFrom.fieldRef.fieldPath]!
        : value.replace(/\$\$|\$\((\w+)\)/g, (all: string, other?: string) =>
            other ? (variables[other] ?? all) : '$',
          )

    const dnsName = `${this.name}.${this.set.spec.serviceName}.${NAMESPACE}.svc`
    for (const [name, value] of Object.entries(variables)) {
      if (value === dnsName) variables[name] = 'localhost'
      if (!value.startsWith('/')) continue
      if (
        !this.container.volumeMounts.some(({ mountPath }: Manifest) =>
          `${value}/`.startsWith(`${mountPath}/`),
        )
      )
        throw new Error(`${name} is ${value}, which is on no volume`)
      variables[name] = join(this.mounts, value)
    }
    return variables
  }

  /** Settles when its probes pass. Pods that share a DNS name each need a `host`, and the same `tcpPort`. */
  async start({ host = '127.0.0.1', tcpPort = 0 } = {}) {
    const variables = this.environment()
    expect(variables.SOJOURN_HOST).toBe('0.0.0.0')
    expect([undefined, '127.0.0.1', 'localhost']).toContain(variables.SOJOURN_ADVERTISED_HOST)
    const here = {
      SOJOURN_HOST: host,
      SOJOURN_HTTP_PORT: '0',
      SOJOURN_TCP_PORT: String(tcpPort),
      HOME: this.image,
    }
    this.cli = new Cli(this.container.args, { cwd: this.image, env: { ...variables, ...here } })

    const { http, tcp = '' } = await this.cli.logged('listening')
    this.url = http
    this.tcp = tcp
    this.ports = { [variables.SOJOURN_HTTP_PORT!]: portOf(http), [variables.SOJOURN_TCP_PORT!]: portOf(tcp) }
    expect(await this.probe('startupProbe')).toBe(200)
    await eventually(async () => expect(await this.probe('readinessProbe')).toBe(200), 60_000)
    expect(await this.probe('livenessProbe')).toBe(200)
    return this
  }

  /** Where a port that the container names is reached. */
  port(name: string) {
    return this.ports[this.container.ports.find((port: Manifest) => port.name === name).containerPort]!
  }

  /** The status that a probe gets. Like the kubelet's, it sends no key and checks no certificate. */
  private probe(kind: string) {
    const { scheme, port, path } = this.container[kind].httpGet
    const request = {
      host: new URL(this.url).hostname,
      port: this.port(port),
      path,
      agent: false,
      rejectUnauthorized: false,
    }
    return new Promise((resolve, reject) =>
      (scheme === 'HTTPS' ? httpsGet : httpGet)(request, (answer) => resolve(answer.resume().statusCode)).on(
        'error',
        reject,
      ),
    )
  }
}

export function podsOf(sets: Manifest[], secrets: Secrets) {
  return sets.flatMap((set) =>
    Array.from({ length: set.spec.replicas }, (_, ordinal) => new Pod(set, ordinal, secrets)),
  )
}

/** Renders the chart, and starts every pod at once. */
export async function install(values: object, secrets: Secrets) {
  const pods = await Promise.all(podsOf(render(values).sets, secrets).map((pod) => pod.start()))
  return { pods, nodes: pods.filter(({ container }) => container.name === 'node') }
}
