import { readFileSync } from 'node:fs'
import { loadSettings } from '#settings'
import { SECRETS } from '../../libs/startup/src/settings/parse.js'
import { stopAll } from '../support/processes.js'
import { CHART, render, type Manifest } from './chart.js'
import { podsOf } from './pod.js'
import { describeWith, run } from './programs.js'

const required = { brokers: ['kafka-1:9092', 'kafka-2:9092'], existingSecret: 'keys' }
const secrets = { keys: { 'sojourn.yaml': 'apiKey: the-key\nclusterKey: only-the-nodes-know' } }
const everything = {
  ...required,
  shares: 4,
  previousShares: 2,
  replicas: 3,
  tls: { existingSecret: 'certificate' },
  podMonitor: { enabled: true, labels: { release: 'prometheus' } },
  storageClass: 'fast',
  podLabels: { team: 'login', 'app.kubernetes.io/name': 'another' },
  tolerations: [{ key: 'dedicated', operator: 'Exists' }],
}

/** What each pod's process makes of its environment and its Secret. */
const settingsOf = (values: object) =>
  podsOf(render({ ...required, ...values }).sets, secrets).map((pod) =>
    loadSettings({ environment: pod.environment() }),
  )

const withCache = (cacheMegabytes: number, resources = {}, nodeOptions?: string) => ({
  settings: { cacheMegabytes },
  node: { resources },
  extraEnv: nodeOptions ? [{ name: 'NODE_OPTIONS', value: nodeOptions }] : [],
})

afterAll(stopAll)

describeWith(['helm'], 'the manifests of the chart', () => {
  it.each([
    ['the required values', required],
    ['most values', everything],
  ])('pass helm lint with %s', (_, values) => {
    expect(run('helm', ['lint', '--strict', CHART, '--values', '-'], JSON.stringify(values))).not.toMatch(
      /WARN|ERROR|Fail/,
    )
  })

  it('make two nodes and a scavenger of this release, from the required values alone', () => {
    const settings = { brokers: required.brokers, apiKey: 'the-key' }
    expect(settingsOf({})).toMatchObject([
      { ...settings, httpPort: 7400 },
      { ...settings, httpPort: 7400 },
      { ...settings, httpPort: 7402 },
    ])
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'))
    expect(render(required).sets[0].spec.template.spec.containers[0].image).toBe(`sojourn:${version}`)
  })

  it('add new shares beside the previous ones, whose pods do not change', () => {
    const shares = { shares: 4, previousShares: 2 }
    const held = settingsOf({ ...shares, replicas: 1 }).map(({ share }) => share)
    expect(held.sort()).toEqual(['1/2', '1/4', '2/2', '2/4', '3/4', '4/4', undefined])
    for (const steady of [2, 4])
      expect(render({ ...required, ...shares }).sets).toEqual(
        expect.arrayContaining(render({ ...required, shares: steady }).sets),
      )
  })

  it('tell Argo CD to remove nodes last', () => {
    const { annotations } = render(required).sets[0].metadata
    expect(annotations).toEqual({ 'argocd.argoproj.io/sync-options': 'PruneLast=true' })
  })

  it('give each setting to the process as it was written', () => {
    const settings = {
      historySeconds: 31_536_000,
      audit: false,
      savePeriodSeconds: 0,
      attributeFilter: String.raw`^tmp\.$(SOJOURN_CONFIG)$$|"x": #`,
      sessionsPerPrincipal: { max: 5, whenFull: 'refuse' },
      interceptors: ['a.js', 'b.js'],
    }
    for (const read of settingsOf({ settings })) expect(read).toMatchObject(settings)
  })

  it('keep the replicas of each share apart, and let only one of them be evicted', () => {
    const { all, sets, selectedBy } = render(everything)
    for (const { metadata, spec } of sets) {
      const [spread] = spec.template.spec.topologySpreadConstraints
      expect(selectedBy(spec.selector.matchLabels)).toEqual([metadata.name])
      expect(selectedBy(spread.labelSelector.matchLabels)).toEqual([metadata.name])
      expect(spread).toMatchObject({
        topologyKey: 'kubernetes.io/hostname',
        whenUnsatisfiable: 'DoNotSchedule',
      })
    }
    const nodes = selectedBy({ 'app.kubernetes.io/component': 'node' })
    expect(nodes).toHaveLength(6)
    expect(
      all('PodDisruptionBudget').map(({ spec }) => [
        selectedBy(spec.selector.matchLabels),
        spec.minAvailable,
      ]),
    ).toEqual(nodes.map((name) => [[name], 2]))
    expect(render({ ...required, replicas: 1 }).all('PodDisruptionBudget')[0].spec.minAvailable).toBe(1)
  })

  it('send calls to the nodes, and name and scrape every pod', () => {
    const { all, sets, selectedBy } = render(everything)
    const names = sets.map(({ metadata }) => metadata.name)
    const [nodes, calls, headless] = all('Service')
    expect(nodes.spec.selector).toEqual(calls.spec.selector)
    expect(selectedBy(calls.spec.selector)).toEqual(names.filter((name) => name !== 'sojourn-scavenger'))
    expect(selectedBy(headless.spec.selector)).toEqual(names)
    expect(selectedBy(all('PodMonitor')[0].spec.selector.matchLabels)).toEqual(names)
    expect(headless.spec).toMatchObject({ clusterIP: 'None', publishNotReadyAddresses: true })
    for (const { spec } of sets) expect(spec.serviceName).toBe(headless.metadata.name)
    for (const { port, targetPort } of [...calls.spec.ports, ...nodes.spec.ports])
      expect(sets[0].spec.template.spec.containers[0].ports).toContainEqual({
        name: targetPort,
        containerPort: port,
      })
  })

  it("run as the image's user, on a read-only root, and are not restarted while they load", () => {
    const [, user, group] = /^USER (\d+):(\d+)$/m.exec(readFileSync('Dockerfile', 'utf8'))!.map(Number)
    for (const set of render(required).sets) {
      const { securityContext, containers } = set.spec.template.spec
      expect(securityContext).toMatchObject({ runAsUser: user, runAsGroup: group, fsGroup: group })
      expect(containers).toMatchObject([
        {
          securityContext: {
            runAsNonRoot: true,
            readOnlyRootFilesystem: true,
            allowPrivilegeEscalation: false,
          },
          startupProbe: { httpGet: { path: '/health/live' } },
          livenessProbe: { httpGet: { path: '/health/live' } },
          readinessProbe: { httpGet: { path: '/health/ready' } },
        },
      ])
    }
  })

  it('leave a node time for its shutdown after the drain', () => {
    const { spec } = render({ ...required, node: { drainSeconds: 40 } }).sets[0].spec.template
    expect(spec.containers[0].lifecycle.preStop.exec.command).toEqual(['sleep', '40'])
    expect(spec.terminationGracePeriodSeconds).toBeGreaterThan(40 + 25)
  })

  it.each<[number, object, string | undefined, string | undefined]>([
    [128, { limits: { memory: '512Mi' } }, undefined, undefined],
    [1024, {}, undefined, undefined],
    [512, { limits: { memory: '1Gi' } }, undefined, '--max-old-space-size=768'],
    [4096, { requests: { memory: '7.5Gi' } }, undefined, '--max-old-space-size=5760'],
    [4096, { limits: { memory: 8 * 2 ** 30 } }, '--no-warnings', '--no-warnings --max-old-space-size=6144'],
    [4096, {}, '--max-old-space-size=6000', '--max-old-space-size=6000'],
  ])('give a cache of %i MiB a heap that holds it, with %j and %s', (cache, resources, given, expected) => {
    const { sets } = render({ ...required, ...withCache(cache, resources, given) })
    const [node, , scavenger] = podsOf(sets, secrets).map((pod) => pod.environment().NODE_OPTIONS)
    expect([node, scavenger]).toEqual([expected, given])
  })

  it('have valid and distinct names for the longest release names', () => {
    const values = { ...required, shares: 100, settings: { partitions: 100 } }
    const names = ['1', '2'].flatMap((end) =>
      render(values, `a.${'b'.repeat(50)}${end}`).sets.map(({ metadata }: Manifest) => metadata.name),
    )
    expect(new Set(names).size).toBe(202)
    for (const name of names) expect(name).toMatch(/^[a-z][a-z0-9-]{0,51}$/)
  })

  it.each<[object, RegExp]>([
    [{ brokers: [] }, /brokers is required/],
    [{ brokers: 'kafka:9092, kafka' }, /brokers must each be host:port, and " ?kafka" is not/],
    [{ existingSecret: '' }, /existingSecret is required/],
    [{ shares: 13 }, /shares is 13, but a log of 12 partitions/],
    [{ replicas: 0 }, /replicas/],
    [{ replica: 3 }, /replica\b/],
    [{ settings: { share: '1/2' } }, /settings.share is set by the chart: use the value shares/],
    [{ settings: { httpPort: 80 } }, /settings.httpPort is set by the chart/],
    [{ extraEnv: [{ name: 'SOJOURN_SHARE', value: '1/2' }] }, /extraEnv cannot have SOJOURN_SHARE/],
    [withCache(4096), /needs a heap of 5216 MiB: raise node.resources.requests.memory to 6955Mi/],
    [withCache(1024, { limits: { memory: '1G' } }), /raise node.resources.limits.memory to 1835Mi/],
    [
      withCache(1024, { limits: { memory: '1Gi' } }, '--max-old-space-size=4096'),
      /raise node.resources.limits/,
    ],
    [withCache(1024, {}, '--max_old_space_size=512'), /NODE_OPTIONS in extraEnv allows 512/],
    [{ extraEnv: [{ name: 'SOJOURN_CACHE_MEGABYTES', value: '4096' }] }, /cacheMegabytes is 4096/],
    [withCache(128, { limits: { memory: '1GB' } }), /the memory "1GB", which is not an amount/],
    ...SECRETS.map((name): [object, RegExp] => [{ settings: { [name]: 'x' } }, /put it in the sojourn.yaml/]),
  ])('refuse %j', (values, cause) => {
    expect(() => render({ ...required, ...values })).toThrow(cause)
  })
})
