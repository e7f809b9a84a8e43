import { execFile, execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { SessionClient } from '#client'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { eventually, type ServiceProcess, startNode, stopAll, tempFolder } from '../support/processes.js'

afterAll(stopAll)

describeKafka('a client under load', () => {
  let nodes: ServiceProcess[]
  beforeAll(async () => {
    const settings = { brokers, topicPrefix: uniquePrefix(), partitions: 2 }
    nodes = await Promise.all([startNode(settings), startNode(settings)])
  })

  it.each<[string, (node: ServiceProcess) => unknown, (node: ServiceProcess) => unknown]>([
    ['killed', (node) => node.kill(), (node) => node.restart()],
    ['stopped', (node) => node.stop(), (node) => node.restart()],
    ['frozen', (node) => process.kill(node.pid, 'SIGSTOP'), (node) => process.kill(node.pid, 'SIGCONT')],
  ])(
    'fails no call and doubles no increment when each node in turn is %s',
    async (_name, harm, heal) => {
      const client = new SessionClient({ nodes: nodes.map(({ tcp }) => tcp), timeoutMs: 30_000 })
      const counters = await Promise.all([1, 2, 3, 4].map(() => client.create()))
      const failures: unknown[] = []
      let running = true
      let rounds = 0

      async function work(worker: number) {
        while (running) {
          await client.update(counters[worker % counters.length]!.id, { increment: { n: 1 } })
          const { id } = await client.renewId((await client.create({ attributes: { worker } })).id)
          expect(await client.access(id)).toMatchObject({ attributes: { worker } })
          await client.invalidate(id)
          rounds++
        }
      }
      const workers = Array.from({ length: 24 }, (_, i) => work(i).catch((error) => failures.push(error)))
      const progress = (target = rounds + 100) => eventually(() => failures.length > 0 || rounds >= target)

      try {
        for (const node of nodes) {
          await progress()
          await harm(node)
          await progress()
          await heal(node)
        }
        await progress()
      } finally {
        running = false
        await Promise.all(workers)
      }
      const totals = await Promise.all(counters.map(({ id }) => client.get<{ n: number }>(id)))
      await client.close()
      expect(failures).toEqual([])
      expect(totals.reduce((sum, session) => sum + session!.attributes.n, 0)).toBe(rounds)
    },
    150_000,
  )
})

describe('TLS', () => {
  it('trusts the right authority alone, and gets past a frozen node', async () => {
    const [tlsCert, tlsKey] = ['cert.pem', 'key.pem'].map((name) => join(tempFolder(), name)) as [
      string,
      string,
    ]
    const request =
      'req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=node -addext subjectAltName=IP:127.0.0.1'
    execFileSync('openssl', [...request.split(' '), '-out', tlsCert, '-keyout', tlsKey], { stdio: 'ignore' })
    const node = await startNode({ tlsCert, tlsKey })

    const wary = new SessionClient({ nodes: [node.tcp], tls: true, timeoutMs: 2000 })
    await expect(wary.create()).rejects.toThrow(/self-signed/)
    const client = new SessionClient({
      nodes: [node.tcp],
      tls: { ca: readFileSync(tlsCert) },
      silenceMs: 300,
    })
    const { id } = await client.create({}, { timeoutMs: 20_000 })

    process.kill(node.pid, 'SIGSTOP')
    await expect(client.get(id, { timeoutMs: 1500 })).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    process.kill(node.pid, 'SIGCONT')
    expect(await client.get(id, { timeoutMs: 20_000 })).not.toBeNull()
    await Promise.all([wary.close(), client.close()])
  })
})

describe('a process', () => {
  /** Resolves only if the script ends by itself. */
  const run = async (script: string) =>
    (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], { timeout: 40_000 }))
      .stdout

  const opensAndCloses = (settings: object) =>
    run(`import { openNode } from 'sojourn-sessions/node'
      const sessions = await openNode(${JSON.stringify({ dataDir: tempFolder(), ...settings })})
      await sessions.events().ready
      const { isNew } = await sessions.create()
      await sessions.close()
      console.log('closed', isNew)`)

  it('lives for the calls of a client, and not for an idle one', async () => {
    const node = await startNode()
    const script = `import { SessionClient } from 'sojourn-sessions'
      const sessions = new SessionClient({ nodes: ['${node.tcp}'], timeoutMs: 600000 })
      sessions.create().then(({ isNew }) => console.log(isNew))`
    expect(await run(script)).toBe('true\n')
  })

  it('exits once its embedded node is closed', async () => {
    expect(await opensAndCloses({})).toContain('closed true')
  })

  describeKafka('on Kafka', () => {
    it('exits once its node is closed', async () => {
      expect(await opensAndCloses({ brokers, topicPrefix: uniquePrefix(), partitions: 2 })).toContain(
        'closed true',
      )
    })
  })
})
