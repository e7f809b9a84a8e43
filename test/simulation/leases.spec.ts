// Each part of the lease's rule, with the story in which it matters. No answer in a story may be older than an earlier
// one, and with that part taken out of the engine, some answer must be.
import { jest } from '@jest/globals'
import { Calls, Partition, Snapshotter } from '#engine'
import { LEASE_MS, LeaseHolders, UNKNOWN_HOLDER } from '#projections'
import { Barrier } from '../../libs/engine/src/partition/barrier.js'
import { CommitLoop } from '../../libs/engine/src/partition/commit-loop.js'
import { Lease } from '../../libs/engine/src/partition/lease.js'
import { Cluster } from './cluster.js'
import type { Machine } from './machine.js'
import { World } from './world.js'

const id = 'the-id'

/** Two nodes and one session. `holder` is read all the time, and so holds a lease. */
class Story {
  readonly world = new World(1)
  readonly cluster = new Cluster(this.world, {
    nodes: 2,
    scavengers: 0,
    partitions: 1,
    audit: false,
    maxStaleSeconds: 3600,
  })
  readonly holder = this.cluster.nodes[0]!
  readonly other = this.cluster.nodes[1]!
  staleAnswers = 0
  private shown = 0
  private isOver = false

  async tell(story: (story: Story) => Promise<unknown>) {
    await this.world.run(async () => {
      await this.cluster.start()
      await this.other.call('create', { id })
      this.keepAsking(this.holder, 'get', { id })
      await this.world.sleep(100)
      await this.renewal()
      await story(this)
      await this.world.sleep(3000)
      this.isOver = true
      await this.cluster.stop()
    })
    return this.staleAnswers
  }

  /** Gives how long the write took. */
  async write(node = this.other, timeoutMs = 5000) {
    const start = this.world.now
    await this.ask(node, 'update', { id, increment: { n: 1 }, timeoutMs })
    return this.world.now - start
  }

  keepAsking(node: Machine, method: 'get' | 'find', request: object) {
    void (async () => {
      for (; !this.isOver; await this.world.sleep(10))
        if (node.process) void this.ask(node, method, { ...request, timeoutMs: 3000 }).catch(() => {})
    })()
  }

  /** Waits for the next record, and a moment for a node that keeps up to fold it. */
  async renewal() {
    await this.cluster.broker.events[0]!.grown(LEASE_MS)
    await this.world.sleep(20)
  }

  /** The holder can still append, but hears nothing for longer than its lease. */
  deafen() {
    this.holder.log.stallMs = 2500
    void this.world.sleep(2000).then(() => (this.holder.log.stallMs = 0))
  }

  /** The holder reads its last renewal back late, and is then cut off. */
  async cutOff() {
    await this.world.sleep(700)
    this.holder.log.stallMs = 700
    await this.renewal()
    await this.world.sleep(720)
    this.holder.log.cut = true
  }

  private async ask(node: Machine, method: 'get' | 'find' | 'update', request: object) {
    const least = this.shown
    const answer = await node.call(method, request)
    const { version } = answer.sessions?.[0] ?? answer
    if (version < least) this.staleAnswers++
    this.shown = Math.max(this.shown, version)
  }
}

/** Replaces a method, and hands the replacement the original. */
function alter(type: { prototype: object }, name: string, replacement) {
  const original = type.prototype[name]
  jest.spyOn(type.prototype, name).mockImplementation(function (...given) {
    return replacement.call(this, original.bind(this), ...given)
  })
}

async function writeWhileCutOff(story: Story) {
  await story.cutOff()
  await story.write()
}

function writeWhileDeaf(story: Story) {
  story.deafen()
  return story.write()
}

async function restartAndWrite(story: Story, betweenStopAndStart = () => {}) {
  const ledger = story.cluster.broker.events[0]!
  story.holder.log.deposed.set(ledger, ledger.end)
  // If its farewell overtook the news of its draining, the next start would wait for its reply until the lease is over.
  story.other.process!['drain']()
  await story.world.sleep(20)
  await story.other.stop()
  betweenStopAndStart()
  await story.other.start()
  await story.write()
}

const PARTS: [part: string, story: (story: Story) => Promise<unknown>, takeOut: () => void][] = [
  ['a lease runs out', writeWhileCutOff, () => alter(Lease, 'elapsedMs', () => 0)],
  [
    'its holder counts from the send',
    writeWhileCutOff,
    () =>
      alter(Lease, 'readBack', function (readBack, term) {
        readBack(term, this.now())
      }),
  ],
  [
    'its holder goes by the wall clock too',
    async (story) => {
      await story.cutOff()
      story.holder.drift(0)
      await story.write()
    },
    () =>
      alter(Lease, 'elapsedMs', function (_, since) {
        return this.now().stopwatch - since.stopwatch
      }),
  ],
  [
    'its holder goes by the stopwatch too',
    async (story) => {
      await story.cutOff()
      story.holder.skewMs = -900
      await story.write()
    },
    () =>
      alter(Lease, 'elapsedMs', function (_, since) {
        return this.now().wall - since.wall
      }),
  ],
  [
    'the others allow for a clock that runs fast',
    (story) => (story.other.drift(1.04), writeWhileCutOff(story)),
    () => alter(LeaseHolders, 'add', (add, holding) => add({ ...holding, leaseMs: LEASE_MS / 1.1 })),
  ],
  [
    'a write waits for the holder',
    writeWhileDeaf,
    () =>
      alter(Partition, 'commit', function (_, ...given) {
        return this.commits.commit(...given)
      }),
  ],
  [
    'a read on another node waits for it',
    (story) => (story.keepAsking(story.other, 'get', { id }), writeWhileDeaf(story)),
    () => alter(Partition, 'mayShow', () => true),
  ],
  [
    'a listing waits for it',
    (story) => (story.keepAsking(story.other, 'find', {}), writeWhileDeaf(story)),
    () =>
      alter(Partition, 'show', (show, answer, call, handle) =>
        handle ? show(answer, call, handle) : answer,
      ),
  ],
  [
    'a renewal confirms only what its holder had folded',
    writeWhileDeaf,
    () => alter(LeaseHolders, 'confirm', (confirm, holder) => confirm(holder, Infinity)),
  ],
  [
    'the lease does not cover a session that its holder is writing',
    (story) => {
      story.keepAsking(story.other, 'find', {})
      story.deafen()
      return story.write(story.holder)
    },
    () => alter(CommitLoop, 'isWriting', () => false),
  ],
  [
    'a holder that loses track of its commit gives the lease up',
    (story) => {
      story.keepAsking(story.other, 'find', {})
      story.deafen()
      return story.write(story.holder, 50).catch(() => {})
    },
    () =>
      alter(Lease, 'giveUp', function (giveUp) {
        if (this.isLagging || this.isClosed) giveUp()
      }),
  ],
  [
    'a checkpoint remembers the holders',
    restartAndWrite,
    () => jest.spyOn(LeaseHolders.prototype, 'saved', 'get').mockReturnValue([]),
  ],
  [
    'a start from a snapshot takes it that there is a holder',
    async (story) => {
      const { replica, runtime } = story.other.process!['parts']
      await new Snapshotter(replica.at(0), runtime, new Calls()).snapshot()
      await restartAndWrite(story, () => story.other.drive.tables.clear())
    },
    () => alter(LeaseHolders, 'add', (add, holding) => holding === UNKNOWN_HOLDER || add(holding)),
  ],
  [
    'a lease is given up only after the last answer from the table',
    (story) => (story.holder.process!['drain'](), writeWhileDeaf(story)),
    () =>
      alter(Lease, 'close', function (close) {
        const { term } = this
        return close().finally(() => (this.term ??= term))
      }),
  ],
]

afterEach(() => jest.restoreAllMocks())

describe.each(PARTS)('%s', (_, story, takeOut) => {
  it('so that no answer is stale', async () => {
    expect(await new Story().tell(story)).toBe(0)
  })

  it('and the simulation notices if not', async () => {
    takeOut()
    expect(await new Story().tell(story)).toBeGreaterThan(0)
  })
})

describe('a write, in simulated time,', () => {
  async function msOfWrite(before: (story: Story) => unknown) {
    let ms = NaN
    await new Story().tell(async (story) => {
      await before(story)
      ms = await story.write()
    })
    return ms
  }

  it('waits only for the confirmation of a holder that keeps up', async () => {
    expect(await msOfWrite(() => {})).toBeLessThan(50)
    alter(Barrier, 'confirm', () => {})
    expect(await msOfWrite(() => {})).toBeGreaterThan(500)
  })

  it('waits one lease for a holder that has crashed, and not for one that has stopped', async () => {
    expect(await msOfWrite(({ holder }) => holder.crash())).toBeLessThan(1.15 * LEASE_MS)
    expect(await msOfWrite(({ holder }) => holder.stop())).toBeLessThan(50)
  })

  it('does not wait, once a new node is ready, for a holder that crashed long ago', async () => {
    const join = async ({ holder, other, world }: Story) => {
      holder.crash()
      await world.sleep(15_000)
      other.crash()
      other.drive.tables.clear()
      await other.start()
      await other.process!.ready()
    }
    expect(await msOfWrite(join)).toBeLessThan(50)
  })

  it('does not wait for a node that lags, however often that is read', async () => {
    const lag = ({ holder, world }: Story) => ((holder.log.stallMs = 1200), world.sleep(6000))
    expect(await msOfWrite(lag)).toBeLessThan(50)
  })
})

it('a local read does not wait for a holder that has crashed', async () => {
  await new Story().tell(async (story) => {
    const { holder, other, world } = story
    holder.crash()
    const written = story.write()
    await world.sleep(100)
    const session = await other.call('get', { id, consistency: 'local', timeoutMs: 50 })
    expect(session.attributes).toEqual({ n: 1 })
    expect(await written).toBeGreaterThan(1000)
  })
})
