import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { copyFileSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import { SessionClient } from '#client'
import { SCOPES } from '#contract'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import {
  eventually,
  http,
  portOf,
  startNode,
  startScavenger,
  stopAll,
  tempFolder,
  type ServiceProcess,
} from '../support/processes.js'
import { frame, keyEntry, listenTo, metricOf, rawSocket } from './wire.js'

afterEach(stopAll)

/** Sends SIGHUP, and gives what the process logs until it has read everything again. */
async function hangUp({ cli }: ServiceProcess) {
  const from = cli.stdout.length
  cli.child.kill('SIGHUP')
  await eventually(() => cli.stdout.includes('read the keys and certificates again', from))
  return cli.stdout.slice(from)
}

describe('API keys', () => {
  const shop = (...keys: ReturnType<typeof keyEntry>[]) => ({ applications: { shop: { keys } } })
  const [old, fresh, kept] = ['old', 'fresh', 'kept'].map((key) => keyEntry(key, ...SCOPES))
  const statusWith = async (node: ServiceProcess, apiKey?: string) =>
    (await http(node, 'GET /v1/stats', { apiKey })).status

  it('follow the settings file, and a removed one loses its connections, streams and polls', async () => {
    const node = await startNode(shop(old, kept))
    const client = new SessionClient({ nodes: [node.tcp], apiKey: 'old' })
    const { id } = await client.create()
    const [lost, going] = await Promise.all(
      ['old', 'kept'].map((key) => listenTo(node, '', { authorization: `Bearer ${key}` })),
    )
    const poll = await rawSocket(node.tcp)
    await poll.write(frame({ id: 1, pattern: 'sojourn.events', data: { apiKey: 'old' } }))
    const [{ response }] = await poll.answers(1)
    const data = { apiKey: 'old', after: response.next, waitMs: 25_000, timeoutMs: 30_000 }
    await poll.write(frame({ id: 2, pattern: 'sojourn.events', data }))
    await eventually(async () => (await metricOf(node, 'calls_in_flight')) === 3)

    node.rewrite(shop(fresh, kept))
    await node.cli.logged('read the keys and certificates again')
    await eventually(async () => (await metricOf(node, 'connections{kind="keyed"}')) === 1)
    await http(node, 'POST /v1/sessions', { apiKey: 'fresh', body: { principal: 'later' } })

    expect(await metricOf(node, 'invalid_keys_total')).toBe(0)
    expect(await statusWith(node, 'old')).toBe(401)
    await expect(client.get(id)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' })
    expect(await metricOf(node, 'invalid_keys_total')).toBe(2)
    expect((await poll.answers(2))[1]).toMatchObject({ err: { code: 'UNAUTHENTICATED' } })
    await lost.ended
    expect(lost.text()).toContain('UNAUTHENTICATED')
    expect(lost.text()).not.toContain('later')
    expect(await going.first(1)).toContainEqual(expect.objectContaining({ principal: 'later' }))
    expect((await http(node, 'GET /v1/session', { apiKey: 'fresh', id })).status).toBe(200)

    node.rewrite(shop(keyEntry('kept', 'sessions')))
    await hangUp(node)
    expect(await statusWith(node, 'kept')).toBe(403)
    await http(node, 'POST /v1/sessions', { apiKey: 'kept', body: {} })
    await going.ended
    expect(going.text()).toContain('FORBIDDEN')
    await client.close()
  })

  it('stay as they were when the file is bad, and the log says why', async () => {
    const node = await startNode({ apiKey: 'first-key' })
    const faults: [string | undefined, RegExp][] = [
      ['apiKey: "second-key', /cannot reload the settings/],
      ['apiKy: second-key', /apiKy is unknown/],
      ['', /has no settings in it/],
      [undefined, /no such file/],
      ['logLevel: info', /no key would be left/],
    ]
    for (const [text, cause] of faults) {
      if (text === undefined) rmSync(node.config)
      else writeFileSync(node.config, text)
      expect(await hangUp(node)).toMatch(cause)
      expect([await statusWith(node, 'first-key'), await statusWith(node)]).toEqual([200, 401])
    }
    node.rewrite({ apiKey: 'second-key', maxInactiveSeconds: 5 })
    expect(await hangUp(node)).toMatch(/"maxInactiveSeconds".*need a restart/)
    expect([await statusWith(node, 'first-key'), await statusWith(node, 'second-key')]).toEqual([401, 200])
    expect(node.output()).not.toMatch(/first-key|second-key/)
  })

  it('close an open node, and bring a new application with its policy', async () => {
    const node = await startNode()
    const stream = await listenTo(node)
    node.rewrite({ applications: { blog: { keys: [fresh], maxInactiveSeconds: 7 } } })
    await hangUp(node)
    expect(await statusWith(node)).toBe(401)
    const { body } = await http(node, 'POST /v1/sessions', { apiKey: 'fresh', body: {} })
    expect(body.maxInactiveSeconds).toBe(7)
    await stream.ended

    node.rewrite({ applications: { blog: { keys: [fresh], secretAttributes: 'token' } } })
    expect(await hangUp(node)).toMatch(
      /"applications.blog.maxInactiveSeconds","applications.blog.secretAttributes"\].*need a restart/,
    )
  })
})

it('rotates encryption keys, and refuses a change that would lose live sessions', async () => {
  const [a, otherA, b] = ['a', 'a', 'b'].map((name) => `${name}:${randomBytes(32).toString('base64')}`)
  const node = await startNode({ encryptionKeys: [a] })
  const reload = (...encryptionKeys: string[]) => (node.rewrite({ encryptionKeys }), hangUp(node))
  const create = async () =>
    (await http(node, 'POST /v1/sessions', { body: { attributes: { n: 1 } } })).body.id
  const read = async (id: string) => (await http(node, 'GET /v1/session', { id })).body
  const underA = await create()

  expect(await reload()).toContain('needs a restart')
  expect(await reload(otherA)).toContain('has other bytes')
  expect(await reload(b)).toContain('is missing')
  await reload(b, a)
  const underB = await create()
  expect((await read(underA)).attributes).toEqual({ n: 1 })
  await reload(b)
  expect((await read(underB)).attributes).toEqual({ n: 1 })
  expect((await read(underA)).code).toBe('SESSION_UNREADABLE')
})

/** A folder as Kubernetes mounts a Secret: its files are links through `..data`, which is swapped whole. */
function mountedSecret() {
  const folder = tempFolder()
  const [tlsCert, tlsKey] = ['tls.crt', 'tls.key'].map((file) => {
    symlinkSync(join('..data', file), join(folder, file))
    return join(folder, file)
  })
  function make(name: string, algorithm = 'ec -pkeyopt ec_paramgen_curve:P-256') {
    mkdirSync(join(folder, name))
    const request = `req -x509 -newkey ${algorithm} -nodes -subj /CN=${name} -out tls.crt -keyout tls.key`
    execFileSync('openssl', request.split(' '), { cwd: join(folder, name), stdio: 'ignore' })
    return join(folder, name)
  }
  function mount(name: string) {
    symlinkSync(make(name), join(folder, '..data_tmp'))
    renameSync(join(folder, '..data_tmp'), join(folder, '..data'))
  }
  mount('first')
  return { files: { tlsCert, tlsKey }, make, mount }
}

async function connectTo(address: string) {
  const socket = connect({ host: '127.0.0.1', port: portOf(address), rejectUnauthorized: false })
  await once(socket, 'secureConnect')
  return socket
}

async function nameAt(address: string) {
  const socket = await connectTo(address)
  const name = socket.getPeerCertificate().subject.CN
  socket.destroy()
  return name
}

it("renews a node's certificate on both ports, and keeps it when the files are bad", async () => {
  const { files, make, mount } = mountedSecret()
  const node = await startNode(files)
  const names = () => Promise.all([node.url, node.tcp].map(nameAt))
  const open = await connectTo(node.tcp)

  mount('second')
  await eventually(async () => expect(await names()).toEqual(['second', 'second']))
  open.write(frame({ id: 1, pattern: 'sojourn.ping', data: {} }))
  expect(String(await once(open, 'data'))).toContain('"ready":true')
  open.destroy()

  const faults = [
    () => copyFileSync(join(make('third'), 'tls.crt'), files.tlsCert),
    () => copyFileSync(join(make('fourth', 'ed25519'), 'tls.crt'), files.tlsCert),
    () => writeFileSync(files.tlsCert, ''),
    () => rmSync(files.tlsKey),
  ]
  for (const spoil of faults) {
    spoil()
    expect(await hangUp(node)).toContain('cannot reload the certificate')
    expect(await names()).toEqual(['second', 'second'])
  }
})

describeKafka('a scavenger', () => {
  it('renews its certificate', async () => {
    const { files, mount } = mountedSecret()
    const settings = { brokers, topicPrefix: uniquePrefix(), partitions: 1, ...files }
    const scavenger = await startScavenger(settings, { until: 'listening' })
    mount('second')
    expect(await hangUp(scavenger)).toContain('"changed":["the certificate"]')
    expect(await nameAt(scavenger.url)).toBe('second')
  })
})
