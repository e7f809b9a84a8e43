import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { eventually, tempFolder } from '../support/processes.js'
import { CHART, type Manifest } from './chart.js'
import type { ControlPlane } from './control-plane.js'

let namespaces = 0

/**
 * A new namespace for a release named `sojourn`. The test does for its pods what a scheduler and a kubelet would.
 * Their addresses are from a range kept for documentation, since a Service refuses loopback. Nothing connects to them.
 */
export class Namespace {
  readonly name = `shop-${++namespaces}`
  private readonly podsPath = `/api/v1/namespaces/${this.name}/pods`
  private lastAddress = 1

  private constructor(private readonly cluster: ControlPlane) {}

  static async create(cluster: ControlPlane) {
    const namespace = new Namespace(cluster)
    const { name } = namespace
    const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' }
    await cluster.api('POST /api/v1/namespaces', { metadata: { name, labels } })
    await cluster.api('POST /api/v1/nodes', { metadata: { name } })
    return namespace
  }

  /** Runs commands as an operator whose context is this namespace. */
  async shell(script: string) {
    const env = { ...this.cluster.environment(), KUBECONFIG: this.cluster.kubeconfig(this.name) }
    return (await promisify(execFile)('sh', ['-ec', script], { env })).stdout
  }

  /** Installs or upgrades, and settles once the controller has acted on that. Gives the chart's notes. */
  async deploy(values: object, chart = CHART) {
    const file = join(tempFolder(), 'values.json')
    writeFileSync(file, JSON.stringify(values))
    const notes = await this.shell(`helm upgrade --install sojourn '${chart}' --values '${file}'`)
    await this.settled()
    return notes
  }

  /** The controller writes a StatefulSet's status after it has created or deleted pods for it. */
  settled() {
    return eventually(async () =>
      (await this.sets()).every(({ metadata, status }) => status.observedGeneration === metadata.generation),
    )
  }

  async sets(): Promise<Manifest[]> {
    return (await this.cluster.api(`GET /apis/apps/v1/namespaces/${this.name}/statefulsets`)).items
  }

  async pods(): Promise<Manifest[]> {
    return (await this.cluster.api(`GET ${this.podsPath}`)).items
  }

  /** Waits for the pod to exist. */
  pod(name: string) {
    return eventually(() => this.cluster.api(`GET ${this.podsPath}/${name}`))
  }

  /** The names of the pods that have been told to stop. */
  async stopping() {
    const pods = await this.pods()
    return pods.filter(({ metadata }) => metadata.deletionTimestamp).map(({ metadata }) => metadata.name)
  }

  /** The addresses that the cluster's DNS would give for a headless Service, by the names of their pods. */
  async addresses(service: string): Promise<Record<string, string>> {
    const { items } = await this.cluster.api(
      `GET /apis/discovery.k8s.io/v1/namespaces/${this.name}/endpointslices?labelSelector=kubernetes.io/service-name=${service}`,
    )
    return Object.fromEntries(
      items
        .flatMap(({ endpoints }: Manifest) => endpoints ?? [])
        .filter(({ conditions }: Manifest) => conditions.ready)
        .map(({ targetRef, addresses }: Manifest) => [targetRef.name, addresses[0]]),
    )
  }

  /** Reports the pod as running, and gives its address. A `steady` pod has been ready for longer than a rollout waits. */
  async report(name: string, state: 'loading' | 'ready' | 'steady'): Promise<string> {
    const { spec, status } = await this.pod(name)
    const path = `${this.podsPath}/${name}`
    if (!spec.nodeName)
      await this.cluster.api(`POST ${path}/binding`, { metadata: { name }, target: { name: this.name } })
    const podIP = status.podIP ?? `192.0.2.${++this.lastAddress}`
    const ready = {
      type: 'Ready',
      status: state === 'loading' ? 'False' : 'True',
      lastTransitionTime: new Date(Date.now() - (state === 'steady' ? 3_600_000 : 0)),
    }
    await this.cluster.api(`PATCH ${path}/status`, {
      status: { phase: 'Running', podIP, podIPs: [{ ip: podIP }], conditions: [ready] },
    })
    return podIP
  }

  /** Reports these pods as steady, one after another. */
  async bringUp(...names: string[]) {
    for (const name of names) await this.report(name, 'steady')
  }

  /** Waits until the controller has counted these ready pods, for each StatefulSet of nodes in the order of names. */
  counted(...counts: number[]) {
    return eventually(async () => {
      const nodes = (await this.sets()).filter(({ metadata }) => !metadata.name.endsWith('scavenger'))
      expect(nodes.map(({ status }) => status.readyReplicas ?? 0)).toEqual(counts)
    })
  }

  /** Waits until the pod is told to stop, and reports that it has, after `shutDown`. */
  async letGo(name: string, shutDown?: () => Promise<unknown>) {
    await eventually(async () => expect(await this.stopping()).toContain(name))
    await shutDown?.()
    await this.cluster.api(`DELETE ${this.podsPath}/${name}?gracePeriodSeconds=0`)
  }

  /** Asks for an eviction, as the drain of a host does. */
  evict(name: string) {
    const eviction = { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } }
    return this.cluster.api(`POST ${this.podsPath}/${name}/eviction`, eviction)
  }
}
