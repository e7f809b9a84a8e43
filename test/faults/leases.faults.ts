import { setTimeout as sleep } from 'node:timers/promises'
import { SessionClient } from '#client'
import { upTo } from '#projections'
import { eventually } from '../support/processes.js'
import { Deployment, idIn, PARTITIONS, PATIENCE_MS } from './deployment.js'

it('a lease holder is frozen, and another killed, under load: no call fails, and no read is stale', async () => {
  const deployment = await Deployment.create()
  const nodes = await deployment.nodes(3)
  // With default settings. Nobody repeats a call that fails.
  const [writer, reader] = upTo(2).map(() => new SessionClient({ nodes: nodes.map(({ tcp }) => tcp) }))
  const counters = upTo(PARTITIONS).map((partition) => ({ id: idIn(partition), count: 0 }))
  for (const { id } of counters)
    await writer!.create({ id, attributes: { n: 0 } }, { timeoutMs: PATIENCE_MS })

  const violations: unknown[] = []
  let isStopped = false
  const repeat = async (work: () => Promise<void>) => {
    for (; !isStopped; await sleep(10)) await work().catch((error) => violations.push(String(error)))
  }
  const read = (client: SessionClient, counter: (typeof counters)[number]) => async () => {
    const least = counter.count
    expect((await client.get(counter.id))!.attributes.n).toBeGreaterThanOrEqual(least)
  }
  const workers = counters.flatMap((counter) => [
    repeat(read(reader!, counter)),
    repeat(async () => {
      const { attributes } = await writer!.update(counter.id, { increment: { n: 1 } })
      expect(attributes.n).toBe(++counter.count)
    }),
  ])
  const stop = async () => {
    isStopped = true
    await Promise.all(workers)
    await Promise.all([writer!.close(), reader!.close()])
  }
  deployment.loads.push({ stop })
  const progress = () => {
    const before = counters.map(({ count }) => count)
    return eventually(() => counters.every(({ count }, index) => count > before[index]! + 50), PATIENCE_MS)
  }

  // Each of the three nodes is the first choice for one partition.
  await progress()
  const [frozen, killed] = nodes
  const direct = new SessionClient({ nodes: [frozen!.tcp] })
  await direct.cluster()
  process.kill(frozen!.pid, 'SIGSTOP')
  await progress()
  // These reads are waiting for it when it wakes, with its table as it was.
  const atWaking = Promise.all(counters.map((counter) => read(direct, counter)()))
  await sleep(100)
  process.kill(frozen!.pid, 'SIGCONT')
  await atWaking.finally(() => direct.close())
  await progress()
  await killed!.kill()
  await progress()
  await stop()
  expect(violations).toEqual([])
})
