import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { rootCertificates } from 'node:tls'
import { inspect } from 'node:util'
import { logReloaders, openRuntime } from '#engine'
import { openNode } from '#in-process'
import { LogMisconfigured, openKafkaLog, type KafkaLogOptions, type Assignment } from '#log'
import { closeResources } from '#projections'
import { parseSettings } from '#settings'
import { silent, uniquePrefix } from '../support/kafka.js'
import { eventually, readAll, record, texts } from './support.js'
import { startKafka, type KafkaCluster } from '../../scripts/kafka/cluster.js'
import { freePorts } from '../../scripts/ports.js'
import { missingTools } from '../../scripts/kafka/jars.js'

const username = 'sojourn'
const password = 'correct-horse'

;(missingTools() ? describe.skip : describe)('a broker with TLS and SASL', () => {
  let folder: string
  let cluster: KafkaCluster
  let address: string
  let ca: string

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'sojourn-tls-'))
    const request = 'req -x509 -newkey rsa:2048 -nodes -days 2 -keyout key.pem -out cert.pem -subj /CN=broker'
    execFileSync('openssl', [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1'], {
      cwd: folder,
      stdio: 'pipe',
    })
    ca = readFileSync(join(folder, 'cert.pem'), 'utf8')
    writeFileSync(join(folder, 'store.pem'), readFileSync(join(folder, 'key.pem'), 'utf8') + ca)
    address = `127.0.0.1:${(await freePorts(1))[0]}`
    const scram = 'org.apache.kafka.common.security.scram.ScramLoginModule required;'
    cluster = await startKafka({
      formatArguments: [256, 512].flatMap((bits) => [
        '--add-scram',
        `SCRAM-SHA-${bits}=[name=${username},password=${password}]`,
      ]),
      properties: (defaults) => ({
        listeners: `${defaults.listeners},SASL_SSL://${address}`,
        'advertised.listeners': `${defaults['advertised.listeners']},SASL_SSL://${address}`,
        'ssl.keystore.type': 'PEM',
        'ssl.keystore.location': join(folder, 'store.pem'),
        'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
        'listener.name.sasl_ssl.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required user_${username}="${password}";`,
        'listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config': scram,
        'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': scram,
      }),
    })
  }, 180_000)

  afterAll(async () => {
    await cluster?.stop()
    rmSync(folder, { recursive: true })
  })

  const open = (options: Partial<KafkaLogOptions> = {}) =>
    openKafkaLog({
      brokers: [address],
      topicPrefix: uniquePrefix(),
      tls: { ca },
      sasl: { mechanism: 'plain', username, password },
      logger: silent,
      ...options,
    })

  it.each(['plain', 'scram-sha-256', 'scram-sha-512'] as const)('works with %s', async (mechanism) => {
    const log = await open({ sasl: { mechanism, username, password } })
    try {
      const [topic] = await log.topics([{ name: 'events', partitions: 1 }])
      await topic!.append(0, [record('a')])
      expect(texts(await readAll(topic!, 0))).toEqual(['a'])
    } finally {
      await log.close()
    }
  })

  it("is reached by a node's settings", async () => {
    const sessions = await openNode({
      brokers: [address],
      topicPrefix: uniquePrefix(),
      partitions: 1,
      dataDir: join(folder, 'data'),
      kafkaCa: join(folder, 'cert.pem'),
      kafkaSasl: 'scram-sha-512',
      kafkaUsername: username,
      kafkaPassword: password,
      logger: silent,
    })
    try {
      const { id } = await sessions.create({ principal: 'ada' })
      expect(await sessions.get(id)).toMatchObject({ principal: 'ada' })
    } finally {
      await sessions.close()
    }
  })

  it('uses a reloaded authority for new connections, and keeps the old one if the file is bad', async () => {
    const kafkaCa = join(folder, 'reloaded.pem')
    writeFileSync(kafkaCa, ca)
    const sasl = { kafkaSasl: 'plain', kafkaUsername: username, kafkaPassword: password }
    const place = { brokers: [address], topicPrefix: uniquePrefix(), partitions: 1, dataDir: folder }
    const settings = parseSettings({ ...place, ...sasl, kafkaCa })
    const runtime = await openRuntime(settings, 'reloading', { logger: silent })
    const reloadWith = (pem: string) => {
      writeFileSync(kafkaCa, pem)
      return logReloaders(runtime)["Kafka's certificates"](settings)
    }
    const readAnew = () => {
      const reader = runtime.source.layout.reader()
      return reader.read(0, 0).finally(() => reader.close())
    }
    try {
      expect(() => reloadWith(ca.slice(0, 200))).toThrow('kafkaCa must hold PEM certificates')
      await readAnew()
      expect(reloadWith(rootCertificates[0]!)).toBe(true)
      await expect(readAnew()).rejects.toThrow(/self.signed/)
      expect(reloadWith(`${rootCertificates[0]}\n${ca}`)).toBe(true)
      await eventually(readAnew)
    } finally {
      await closeResources(runtime)
    }
  })

  it.each<[string, Partial<KafkaLogOptions>, RegExp]>([
    [
      'a wrong PLAIN password',
      { sasl: { mechanism: 'plain', username, password: 'wrong-horse' } },
      /Check the SASL/,
    ],
    [
      'a wrong SCRAM password',
      { sasl: { mechanism: 'scram-sha-512', username, password: 'wrong-horse' } },
      /Check the SASL/,
    ],
    ['an untrusted certificate', { tls: {} }, /self.signed certificate.*kafkaCa must hold/],
    ['missing TLS', { tls: undefined }, /expects TLS off and SASL on/],
    ['missing SASL', { sasl: undefined }, /expects TLS on and SASL off/],
  ])('explains %s, without the password', async (_name, options, message) => {
    const error = await open(options).then(
      (log) => log.close(),
      (thrown) => thrown,
    )
    expect(error).toBeInstanceOf(LogMisconfigured)
    expect(error.message).toContain(address)
    expect(error.message).toMatch(message)
    expect(inspect(error, { depth: null })).not.toContain('horse')
  })

  it('rejects and gives up its assignment while the broker is frozen, and recovers by itself', async () => {
    const log = await open()
    const node = cluster.nodes[0]!
    try {
      const topic = (await log.topics([{ name: 'events', partitions: 1 }]))[0]!
      const reader = topic.reader()
      const assignments: Assignment[] = []
      log.join({
        group: 'readers',
        topic,
        partitions: 1,
        work: async (assignment) => void assignments.push(assignment),
      })
      await eventually(() => expect(assignments).toHaveLength(1))

      node.pause()
      const calls = await Promise.allSettled([
        topic.append(0, [record('unknown')]),
        topic.end(0),
        reader.read(0, 0),
      ])
      expect(calls).toMatchObject(Array(3).fill({ reason: { message: expect.stringContaining(address) } }))
      await eventually(() => expect(assignments[0]!.signal.aborted).toBe(true))

      node.resume()
      const offset = await eventually(() => topic.append(0, [record('after')]))
      expect(texts((await eventually(() => reader.read(0, offset))).records)[0]).toBe('after')
      await eventually(() => assignments.at(-1)!.commit(new Map([[0, offset]])))
    } finally {
      node.resume()
      await log.close()
    }
  }, 120_000)
})
