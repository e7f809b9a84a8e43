import dns from 'node:dns'
import { setTimeout as sleep } from 'node:timers/promises'
import { jest } from '@jest/globals'
import { SessionClient } from '#client'
import { identify, partitionOf } from '#contract'
import { refusal, ScriptedNode } from '../support/scripted-node.js'

const PARTITIONS = 4
const IDS = Array.from({ length: 40 }, (_, index) => `id-${index}`)
const partitionOfId = (id: string) => partitionOf(identify('shop', id).handle, PARTITIONS)

let nodes: ScriptedNode[]
let listed: { member: string; tcp: string; partitions: number[] }[]
let client: SessionClient

/** A node that answers each call with its own name. */
async function plain(name: string, ...address: [host?: string, port?: number]) {
  const node = await new ScriptedNode().listen(...address)
  node.script = () => ({ result: name })
  nodes.push(node)
  return node
}

async function holder(member: string, partitions: number[]) {
  const node = await plain(member)
  node.member = member
  node.hasShares = partitions.length < PARTITIONS
  node.routes = () => ({ application: 'shop', partitions: PARTITIONS, nodes: listed })
  listed.push({ member, tcp: node.hasShares ? node.address : `${member}:1`, partitions })
  return node
}

function connect(...addresses: string[]) {
  client = new SessionClient({ nodes: addresses, apiKey: 'the-key', timeoutMs: 20_000, cacheMegabytes: 0 })
}

const whoAnswers = () => Promise.all(IDS.map((id) => client.get(id))) as Promise<unknown[]>

/** Keeps calling, with no call failing, until the expectation holds. After 10 s its own failure fails the test. */
async function callUntil(expectation: (answers: unknown[]) => void) {
  for (const end = Date.now() + 10_000; ; await sleep(10)) {
    const answers = await whoAnswers()
    try {
      return expectation(answers)
    } catch (error) {
      if (Date.now() > end) throw error
    }
  }
}

/** Until each partition's sessions are answered by the named node. */
const settlesOn = (...byPartition: string[]) =>
  callUntil((answers) => expect(answers).toEqual(IDS.map((id) => byPartition[partitionOfId(id)])))

const areCalled = (...some: ScriptedNode[]) =>
  callUntil(() => expect(some.map(({ calls }) => calls.length)).not.toContain(0))

beforeEach(() => {
  nodes = []
  listed = []
})
afterEach(async () => {
  jest.restoreAllMocks()
  await Promise.all([client, ...nodes].map((each) => each.close()))
})

describe('in a cluster with shares', () => {
  it('finds the holders from one node, and sends each one message for its sessions', async () => {
    const [a, b] = [await holder('a', [0, 2]), await holder('b', [1, 3])]
    connect(a.address)
    await settlesOn('a', 'b', 'a', 'b')

    for (const node of nodes) node.batches.length = 0
    await whoAnswers()
    expect([a.batches.length, b.batches.length, a.connections]).toEqual([1, 1, 1])
    const handle = '0000001'.padEnd(32, '0')
    expect(await Promise.all([client.inspect(handle), client.get(`sj.${handle}.secret`)])).toEqual(['b', 'b'])
  })

  it('follows nodes that come, drain and go', async () => {
    const [a, b] = [await holder('a', [0, 2]), await holder('b', [1, 3])]
    connect(a.address)
    await settlesOn('a', 'b', 'a', 'b')

    const next = [await holder('c', [0, 1]), await holder('d', [2, 3])]
    await callUntil(() => expect(next.map(({ connections }) => connections)).toEqual([1, 1]))
    b.ready = false
    b.script = () => refusal('UNAVAILABLE')
    await a.close()
    await settlesOn('c', 'c', 'd', 'd')

    listed = listed.slice(2)
    await callUntil(() => expect(b.connections).toBe(0))
  })

  it('keeps to the given node where it cannot reach the others', async () => {
    const [a, b] = [await holder('a', [0, 2]), await holder('b', [1])]
    await b.close()
    listed.push({ member: 'c', tcp: 'not an address', partitions: [3] })
    connect(a.address)
    await callUntil(() =>
      expect(a.messages.filter(({ pattern }) => pattern === 'sojourn.routes').length).toBeGreaterThan(1),
    )
    expect(new Set(await whoAnswers())).toEqual(new Set(['a']))
  })

  it('knows a given node by what it says, whatever address it advertises', async () => {
    const [a, b, gone] = [await holder('a', [0, 2]), await holder('b', [1, 3]), await plain('gone')]
    await gone.close()
    for (const node of listed) node.tcp = gone.address
    connect(a.address, b.address)
    await settlesOn('a', 'b', 'a', 'b')
  })

  it('shows neither key nor call to another server at an advertised address', async () => {
    const [a, stranger] = [await holder('a', [0, 2]), await plain('stranger')]
    listed.push({ member: 'b', tcp: stranger.address, partitions: [1, 3] })
    connect(a.address)
    await callUntil(() => expect(stranger.messages.length).toBeGreaterThan(1))
    expect(new Set(stranger.messages.map((message) => JSON.stringify(message)))).toEqual(
      new Set(['{"pattern":"sojourn.ping","data":{}}']),
    )
  })

  it('tries another node when the only holder keeps refusing', async () => {
    const [a, b] = [await holder('a', [0, 2]), await holder('b', [1, 3])]
    connect(a.address)
    await settlesOn('a', 'b', 'a', 'b')
    b.script = () => refusal('UNAVAILABLE')
    expect(new Set(await whoAnswers())).toEqual(new Set(['a']))
  })
})

describe('among replicas', () => {
  const ALL = [0, 1, 2, 3]

  it('each partition goes to one, whatever the order of the list, and moves while that one is down', async () => {
    const [a, b] = [await holder('a', ALL), await holder('b', ALL)]
    connect(b.address, a.address)
    await settlesOn('a', 'b', 'a', 'b')
    await client.close()
    connect(a.address, b.address)
    await settlesOn('a', 'b', 'a', 'b')

    await a.close()
    await settlesOn('b', 'b', 'b', 'b')
    await a.listen()
    await settlesOn('a', 'b', 'a', 'b')
  })

  it('calls leave one that the log does not answer, and stay on it if the other is no better', async () => {
    const [a, b] = [await holder('a', ALL), await holder('b', ALL)]
    connect(a.address, b.address)
    await settlesOn('a', 'b', 'a', 'b')
    Object.assign(a, { isStalled: true, script: () => new Promise(() => {}) })
    expect(new Set(await whoAnswers())).toEqual(new Set(['b']))

    Object.assign(b, { isStalled: true })
    a.script = () => ({ result: 'a' })
    await settlesOn('a', 'b', 'a', 'b')
  })

  it('only those that the client was given are called', async () => {
    const [a, b, c] = [await holder('a', ALL), await holder('b', ALL), await holder('c', ALL)]
    const lookup = jest.spyOn(dns, 'lookup')
    connect(a.address, b.address)
    await settlesOn('a', 'b', 'a', 'a')
    expect([c.connections, lookup.mock.calls]).toEqual([0, []])
  })
})

describe('a DNS name', () => {
  let addresses: string[] | undefined

  beforeEach(() => {
    const { lookup } = dns
    jest.spyOn(dns, 'lookup').mockImplementation(((host, options, done) => {
      if (host !== 'nodes.test') return lookup(host, options, done)
      const found = addresses?.map((address) => ({ address, family: 4 }))
      setImmediate(() => done(found ? null : new Error('getaddrinfo ENOTFOUND nodes.test'), found))
    }) as never)
  })

  it('stands for all of its addresses, as they change', async () => {
    const a = await plain('a')
    const port = Number(a.address.split(':')[1])
    const [b, c] = [await plain('b', '127.0.0.2', port), await plain('c', '127.0.0.3', port)]
    addresses = ['127.0.0.1', '127.0.0.2']
    connect(`nodes.test:${port}`)
    await areCalled(a, b)

    addresses = ['127.0.0.2', '127.0.0.3']
    await areCalled(c)
  })

  it('is used on while it does not resolve', async () => {
    const a = await plain('a')
    addresses = ['127.0.0.1']
    connect(a.address.replace('127.0.0.1', 'nodes.test'))
    await whoAnswers()
    addresses = undefined
    a.hangUp()
    expect(await client.get('1')).toBe('a')
  })

  it('is named in the error if it has never resolved, and tried again', async () => {
    const a = await plain('a')
    addresses = undefined
    connect(a.address.replace('127.0.0.1', 'nodes.test'))
    await expect(client.get('1', { timeoutMs: 300 })).rejects.toThrow(/nodes.test:\d+: getaddrinfo ENOTFOUND/)
    addresses = ['127.0.0.1']
    expect(await client.get('1')).toBe('a')
  })
})
