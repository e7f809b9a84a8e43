import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { parse } from 'yaml'
import { SessionClient } from '#client'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { eventually, http, stopAll } from '../support/processes.js'
import { render } from './chart.js'
import { install, type Pod } from './pod.js'
import { describeWith, run } from './programs.js'
import { JOB, RULES, startPrometheus, type Prometheus } from './prometheus.js'

interface Rule {
  /** A recording rule has neither this nor annotations. */
  alert?: string
  expr: string
  annotations: { summary: string; action: string }
}

interface Dashboard {
  templating: { list: { name: string; type: string; query: string }[] }
  panels: { title: string; targets?: { expr: string; legendFormat?: string }[] }[]
}

const RULE_TESTS = 'deploy/prometheus/alerts.test.yaml'
const read = (path: string) => parse(readFileSync(path, 'utf8'))
const rules: Rule[] = read(RULES).groups.flatMap((group: { rules: Rule[] }) => group.rules)
const alertRules = rules.filter((rule): rule is Required<Rule> => 'alert' in rule)
const dashboard: Dashboard = read('deploy/grafana/sojourn.json')
const queries = dashboard.panels.flatMap(({ title, targets = [] }) =>
  targets.map((target) => ({ title, ...target })),
)

/** What Grafana puts in place of the variables when the dashboard is opened. */
const VARIABLES: Record<string, string> = { namespace: '.*', job: JOB, instance: '.*', __rate_interval: '1m' }
const filled = (query: string) => query.replace(/\$(\w+)/g, (all, name) => VARIABLES[name] ?? all)
const captures = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, name]) => name!)

describeWith(['promtool'], 'the alerts', () => {
  it('pass promtool check rules', () => {
    expect(run('promtool', ['check', 'rules', '--lint-fatal', RULES])).toContain(
      `${rules.length} rules found`,
    )
  })

  it('pass their own tests', () => {
    expect(run('promtool', ['test', 'rules', RULE_TESTS])).toContain('SUCCESS')
  })

  it('each say what to do, and are tested both firing and silent', () => {
    const cases: { alertname: string; exp_alerts?: unknown }[] = read(RULE_TESTS).tests.flatMap(
      (test: { alert_rule_test: unknown[] }) => test.alert_rule_test,
    )
    const isTested = (alert: string, fires: boolean) =>
      cases.some(({ alertname, exp_alerts }) => alertname === alert && Boolean(exp_alerts) === fires)
    expect(
      alertRules.filter(
        ({ alert, annotations }) => !(annotations.action && isTested(alert, true) && isTested(alert, false)),
      ),
    ).toEqual([])
  })
})

describeKafka('on Kafka', () => {
  describeWith(['helm', 'prometheus'], 'a Prometheus that scrapes two nodes and a scavenger', () => {
    const apiKey = 'the-key'
    const done = new AbortController()
    let nodes: Pod[]
    let prometheus: Prometheus
    let client: SessionClient
    let traffic: Promise<unknown>

    /** Writes, reads and a refusal, so that every rate is above zero. */
    async function visit() {
      for (; !done.signal.aborted; await sleep(200)) {
        const { id } = (await http(nodes[0]!, 'POST /v1/sessions', { apiKey })).body
        for (const node of nodes) {
          await http(node, 'GET /v1/session', { apiKey, id }).catch((error) => {
            // The last test takes a node from the list and kills it, perhaps in the middle of this read.
            if (nodes.includes(node)) throw error
          })
        }
        await http(nodes[0]!, 'POST /v1/session/passivate', {
          apiKey,
          id: 'no-session-has-this-id-at-all-00',
        })
      }
    }

    async function listen() {
      for await (const event of client.events({ group: 'carts', signal: done.signal })) void event
    }

    const alerts = async () => (await prometheus.query('ALERTS')).map(({ labels }) => labels.alertname)

    beforeAll(async () => {
      const values = { brokers, existingSecret: 'keys', settings: { topicPrefix: uniquePrefix() } }
      const release = await install(values, { keys: { 'sojourn.yaml': `apiKey: ${apiKey}` } })
      nodes = release.nodes
      client = new SessionClient({ nodes: [nodes[0]!.tcp], apiKey })
      traffic = Promise.all([visit(), listen()])
      const [monitor] = render({ ...values, podMonitor: { enabled: true } }).all('PodMonitor')
      prometheus = await startPrometheus(
        release.pods.map((pod) => ({ url: pod.url, labels: pod.targetLabels(monitor) })),
      )
      await eventually(async () => (await prometheus.query('rate(sojourn_group_members[1m])')).length > 0)
    })

    afterAll(async () => {
      done.abort()
      await Promise.allSettled([traffic, client?.close(), prometheus?.stop()])
      await stopAll()
    })

    it('finds out a query with a wrong metric, label or value', async () => {
      const errors = 'sojourn_call_errors_total'
      const query = `sum by (job, kode) (rate(${errors}{code=~"INTERNAL|GONE"}[5m] offset 1m)) / on (job) sojurn_ready`
      expect(await prometheus.unknownIn(query, ['code', 'state'])).toEqual([
        `${errors}{code="GONE"}`,
        'sojurn_ready',
        'kode',
        'state',
      ])
    })

    it.each(rules.filter(({ alert }) => !alert))('has the series of $record', async ({ expr }) => {
      await eventually(async () => expect(await prometheus.unknownIn(expr)).toEqual([]))
    })

    it.each(alertRules)('has the series of $alert', async ({ expr, annotations }) => {
      const labels = captures(annotations.summary + annotations.action, /\$labels\.(\w+)/g)
      expect(await prometheus.unknownIn(expr, labels)).toEqual([])
    })

    it.each(queries)('has data for the panel $title', async ({ expr, legendFormat = '' }) => {
      expect(await prometheus.unknownIn(filled(expr))).toEqual([])
      const lines = await eventually(async () => {
        const series = (await prometheus.query(filled(expr))).filter(({ value }) => Number.isFinite(value))
        expect(series).not.toEqual([])
        return series.map(({ labels }) =>
          legendFormat.replace(/{{(\w+)}}/g, (all, name) => labels[name] ?? all),
        )
      }, 10_000)
      expect(lines.join()).not.toContain('{{')
      expect(lines).toEqual([...new Set(lines)])
    })

    it.each(dashboard.templating.list.filter(({ type }) => type === 'query'))(
      'has values for the variable $name',
      async ({ query }) => {
        const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(filled(query))!
        expect(await prometheus.api(`label/${label}/values`, { 'match[]': selector! })).not.toEqual([])
      },
    )

    it('evaluates every rule, and raises no alert until a node dies', async () => {
      await eventually(async () => {
        const { groups } = await prometheus.api('rules')
        expect(groups.flatMap((group: { rules: unknown[] }) => group.rules)).toMatchObject(
          rules.map(() => ({ health: 'ok' })),
        )
        expect(await alerts()).toEqual([])
      })

      await nodes.pop()!.cli.signal('SIGKILL')
      // These are pending. The rules' own tests show that they go on to fire.
      await eventually(async () =>
        expect(await alerts()).toEqual(
          expect.arrayContaining(['SojournProcessDown', 'SojournPartitionHasOneHolder']),
        ),
      )
    })
  })
})
