import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { upTo } from '#projections'
import { brokers, describeKafka, uniquePrefix, withAdmin } from '../support/kafka.js'
import { Cli, runCli, startScavenger, stopAll, tempFolder } from '../support/processes.js'
import { eventfulLog, newPlace, observe, withNode, withSource } from './support.js'

afterAll(stopAll)

/** Runs a command that must succeed, and leave no temporary file. Gives its output. */
async function succeed(...args: string[]) {
  const TMPDIR = tempFolder()
  const { code, stdout, stderr } = await runCli(args, { env: { TMPDIR } })
  expect({ code, stderr, left: readdirSync(TMPDIR) }).toEqual({
    code: 0,
    stderr: expect.stringContaining('…\n'),
    left: [],
  })
  return stdout
}

describe('on the embedded log', () => {
  const place = newPlace()
  const where = ['--data-dir', place.dataDir]

  beforeAll(() =>
    withNode(place, async (sessions) => {
      await sessions.create({ principal: '=cmd()\u001b[2J\u009b\n', attributes: { a: '\u202e' } })
      await Promise.all(upTo(40).map(() => sessions.create({ attributes: { text: 'x'.repeat(100_000) } })))
    }),
  )

  it("replays as JSON Lines and as CSV, and users' text stays text", async () => {
    const query = ['replay', ...where, '--type', 'principalChanged, created']
    const lines = (await succeed(...query)).trimEnd().split('\n')
    expect(lines).toHaveLength(42)
    expect(lines.join('')).toMatch(/^[ -~]+$/)
    expect(lines.map((line) => JSON.parse(line).principal)).toContain('=cmd()\u001b[2J\u009b\n')

    const rows = (await succeed(...query, '--format', 'csv')).trimEnd().split('\n')
    expect(rows).toHaveLength(43)
    expect(rows[0]).toMatch(/^at,eventId,application,handle,/)
    expect(rows.join('\n')).toContain(String.raw`,principalChanged,"'=cmd()\u001b[2J\u009b\u000a",`)
  })

  it.each([
    ['its reader has seen enough', (cli: Cli) => cli.child.stdout.destroy(), 0],
    ['it is interrupted', (cli: Cli) => (cli.child.kill('SIGINT'), cli.child.stdout.resume()), 130],
  ])('stops quietly and tidies up when %s', async (_when, stop, code) => {
    const TMPDIR = tempFolder()
    const cli = new Cli(['replay', ...where], { env: { TMPDIR } })
    await once(cli.child.stdout, 'data')
    cli.child.stdout.pause()
    expect(readdirSync(TMPDIR)).toHaveLength(1)
    stop(cli)
    expect([await cli.exited, readdirSync(TMPDIR)]).toEqual([code, []])
    expect(cli.stderr).toMatch(/^(replaying.*\n)+$/)
  })

  it('says to stop the node while one has the log open', async () => {
    const { code, stderr } = await withNode(place, () => runCli(['verify', ...where]))
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^sojourn: the log in .* stop the node first\n$/),
    ])
  })

  it('says that a mistyped folder has no log, and creates nothing', async () => {
    const folder = tempFolder()
    for (const command of [['verify'], ['replay'], ['snapshot'], ['backup', join(folder, 'file')]]) {
      const { code, stderr } = await runCli([...command, '--data-dir', join(folder, 'typo')])
      expect([code, stderr]).toEqual([1, expect.stringMatching(/^sojourn: there is no log in .*typo.*\n$/)])
    }
    expect(readdirSync(folder)).toEqual([])
  })

  it('fails, and names the fault, when the log does not verify', async () => {
    expect(await succeed('snapshot', ...where)).toMatch(/^PARTITION +OFFSET +ROWS +BYTES\n0 /)
    expect(await succeed('verify', ...where)).toMatch(/No faults\.\n$/)
    await withSource(place, ({ snapshots }) => snapshots.trim(1, 1))
    const { code, stdout, stderr } = await runCli(['verify', ...where])
    expect([code, stderr]).toEqual([1, expect.stringMatching(/sojourn: found 1 fault\n$/)])
    expect(stdout).toMatch(/\nPartition 1: the snapshot at offset \d+, .* it has 0 of its \d+ chunks\n$/)
  })
})

describeKafka('on Kafka', () => {
  const flags = (topicPrefix: string) => ['--brokers', brokers.join(), '--topic-prefix', topicPrefix]

  it('moves from the embedded log to Kafka and back, with nobody logged out', async () => {
    const [home, back, topicPrefix] = [newPlace(), newPlace(), uniquePrefix()]
    const [there, again] = [join(tempFolder(), 'there'), join(tempFolder(), 'again')]
    const ids = await eventfulLog(home)
    const seen = await observe(home, ids)
    expect(seen.live).not.toContain(null)

    expect(await succeed('backup', there, '--data-dir', home.dataDir)).toMatch(
      /^Wrote 10 sessions and \d+ commits/,
    )
    expect(await succeed('restore', there, '--keep-sessions', ...flags(topicPrefix))).toContain(
      'Nobody was logged out',
    )
    expect(await observe({ brokers, topicPrefix, dataDir: tempFolder() }, ids)).toEqual(seen)
    const refused = await runCli(['restore', there, ...flags(topicPrefix)])
    expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('is not empty')])

    await succeed('backup', again, ...flags(topicPrefix))
    await succeed('restore', again, '--keep-sessions', '--data-dir', back.dataDir)
    expect(await observe(back, ids)).toEqual(seen)
  }, 120_000)

  it('takes snapshots, verifies and backs up beside a busy node and a scavenger', async () => {
    const log = { brokers, topicPrefix: uniquePrefix(), partitions: 2 }
    const [file, copy] = [join(tempFolder(), 'file'), newPlace()]
    const scavenger = await startScavenger(log)
    const { id, acknowledged } = await withNode({ ...log, dataDir: tempFolder() }, async (sessions) => {
      const { id } = await sessions.create()
      let [count, busy] = [0, true]
      const load = (async () => {
        for (; busy && count < 10_000; count++) await sessions.update(id, { increment: { n: 1 } })
      })()
      try {
        expect(
          JSON.parse(await succeed('snapshot', '--json', ...flags(log.topicPrefix))).snapshots,
        ).toHaveLength(2)
        const report = JSON.parse(await succeed('verify', '--json', ...flags(log.topicPrefix)))
        expect(report).toMatchObject({ ok: true, partitions: [{ snapshots: 1 }, { snapshots: 1 }] })
        const acknowledged = count
        await succeed('backup', file, ...flags(log.topicPrefix))
        return { id, acknowledged }
      } finally {
        busy = false
        await load
      }
    })
    await scavenger.stop()
    await succeed('restore', file, '--keep-sessions', '--data-dir', copy.dataDir)
    expect((await withNode(copy, (sessions) => sessions.get(id)))!.attributes.n).toBeGreaterThanOrEqual(
      acknowledged,
    )
  }, 120_000)

  it('says that a mistyped prefix has no log, and creates no topic', async () => {
    const [typo, file] = [uniquePrefix(), join(tempFolder(), 'file')]
    for (const command of [['verify'], ['replay'], ['backup', file]]) {
      const { code, stderr } = await runCli([...command, ...flags(typo)])
      expect([code, stderr]).toEqual([
        1,
        expect.stringContaining(`there is no log under the topic prefix "${typo}"`),
      ])
    }
    const topics = await withAdmin((admin) => admin.listTopics())
    expect([topics.filter((name) => name.startsWith(typo)), existsSync(file)]).toEqual([[], false])
  })
})
