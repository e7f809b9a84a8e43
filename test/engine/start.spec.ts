import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { SessionNode } from '#engine'
import { LocalSessions } from '#in-process'
import { AccessDenied, openEmbeddedLog, type Log } from '#log'
import { openSessionLog, withRetries } from '#projections'
import { parseSettings } from '#settings'
import { silent } from '../support/kafka.js'
import { stopAll, tempFolder } from '../support/processes.js'
import { Line } from './rig.js'

const faulty = (log: Log, fault: Line['fault']) => Object.assign(new Line(), { fault }).to(log, false)

describe('a process that starts', () => {
  let log: Log
  let dataDir: string
  const open = (fault: (request: string) => void) =>
    SessionNode.open(parseSettings({ dataDir, partitions: 1 }), {
      logger: silent,
      log: faulty(log, fault),
      role: 'api',
    })

  beforeEach(async () => {
    dataDir = tempFolder()
    log = await openEmbeddedLog({ folder: tempFolder(), logger: silent })
  })
  afterEach(() => log.close().then(stopAll))

  /** Until the node is open, each request fails at first and succeeds when it is repeated. */
  async function startAmidElections() {
    const failed = new Set<string>()
    let failures = 0
    let isOpen = false
    const node = await open((request) => {
      if (isOpen || failed.delete(request)) return
      failed.add(request)
      failures++
      throw new Error('not the leader')
    })
    isOpen = true
    expect(failures).toBeGreaterThan(0)
    await node.ready()
    return node
  }

  it('outlasts changes of leader on a new log, and with a folder that is whole, unmarked or empty', async () => {
    for (const [before, lost] of [undefined, undefined, 'api/log.json', 'api'].entries()) {
      if (lost) await rm(join(dataDir, lost), { recursive: true })
      const node = await startAmidElections()
      const sessions = new LocalSessions(node, node.trusted('default'))
      try {
        expect(await sessions.count({})).toBe(before)
        await sessions.create({})
      } finally {
        await sessions.close()
      }
    }
  })

  it('does not repeat a request that an ACL denies', async () => {
    const requests: string[] = []
    const denied = open((request) => {
      requests.push(request)
      throw new AccessDenied('Kafka denies this user Read')
    })
    await expect(denied).rejects.toThrow('Kafka denies this user Read')
    expect(requests).toHaveLength(1)
  })

  it('leaves time to grant an ACL once the log is open, as during a restore', async () => {
    let denials = 0
    const deny = () => {
      if (denials-- > 0) throw new AccessDenied('Kafka denies this user Write')
    }
    const { events } = withRetries(await openSessionLog(faulty(log, deny), 1, silent), { writes: true })
    denials = 2
    await events.append(0, [{ key: null, value: Buffer.from('late') }])
    expect([denials < 0, await events.end(0)]).toEqual([true, 1])
  })
})
