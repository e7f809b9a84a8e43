import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { freePorts } from '../../scripts/ports.js'
import { eventually, tempFolder } from '../support/processes.js'
import { NAMESPACE } from './chart.js'
import { labelsOf, selectorsOf } from './promql.js'

export const RULES = 'deploy/prometheus/alerts.yaml'
export const JOB = 'sojourn'

type Labels = Record<string, string>

/** A Prometheus of its own, which scrapes these processes and evaluates the alerts every second. */
export async function startPrometheus(processes: { url: string; labels: Labels }[]) {
  const folder = tempFolder()
  const targets = processes.map(({ url, labels }) => ({
    targets: [new URL(url).host],
    labels: { ...labels, namespace: NAMESPACE },
  }))
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [resolve(RULES)],
    scrape_configs: [{ job_name: JOB, static_configs: targets }],
  }
  writeFileSync(join(folder, 'config.yaml'), JSON.stringify(config))
  // Older versions do not tell which port they got for 0.
  const address = `127.0.0.1:${(await freePorts(1))[0]}`
  const flags = ['--config.file=config.yaml', '--storage.tsdb.path=data', `--web.listen-address=${address}`]
  const server = spawn('prometheus', [...flags, '--log.level=error'], { cwd: folder, stdio: 'inherit' })
  const exited = once(server, 'exit')

  async function api(path: string, parameters: Labels = {}) {
    const response = await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)
    const text = await response.text()
    if (!response.ok) throw new Error(`Prometheus refused ${path} ${JSON.stringify(parameters)}: ${text}`)
    return JSON.parse(text).data
  }

  async function query(query: string): Promise<{ labels: Labels; value: number }[]> {
    const { result } = await api('query', { query })
    return result.map(({ metric, value }: { metric: Labels; value: string[] }) => ({
      labels: metric,
      value: Number(value[1]),
    }))
  }

  /** The selectors of a query that match no series, and the labels that it or its text names and no series has. */
  async function unknownIn(expression: string, labelsInText: string[] = []) {
    const selectors = selectorsOf(expression)
    const series = await Promise.all(selectors.map(query))
    const known = series.flat().flatMap(({ labels }) => Object.keys(labels))
    return [
      ...selectors.filter((_, index) => series[index]!.length === 0),
      ...[...labelsOf(expression), ...labelsInText].filter((label) => !known.includes(label)),
    ]
  }

  const stop = () => (server.kill('SIGKILL'), exited)
  await eventually(async () => (await query('up == 1')).length === targets.length).catch(async (error) => {
    await stop()
    throw error
  })
  return { api, query, unknownIn, stop }
}

export type Prometheus = Awaited<ReturnType<typeof startPrometheus>>
