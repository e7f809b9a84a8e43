import { spawn, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { eventually, http } from '../support/processes.js'

const DEMO = fileURLToPath(new URL('../../scripts/demo/main.js', import.meta.url))

describe('the demo', () => {
  let child: ChildProcess
  afterEach(() => void child.kill())

  async function start(seconds: number) {
    // A demo that obeyed this would need a key.
    const env = { ...process.env, SOJOURN_API_KEY: 'of a real node' }
    child = spawn(process.execPath, [DEMO, '--seconds', `${seconds}`], { env })
    const exited = once(child, 'close')
    let output = ''
    for (const stream of [child.stdout!, child.stderr!]) stream.on('data', (text) => (output += text))
    const [, url, dataDir] = await eventually(
      () => /made up.*Console +(\S+)\/\s+Data +([^\n]+)/s.exec(output) ?? false,
    )
    return { url: url!, dataDir: dataDir!, exited }
  }

  it('serves sessions that say they are made up, and deletes them on Ctrl-C', async () => {
    const demo = await start(120)
    await eventually(async () => {
      const { sessions } = (await http(demo, 'GET /v1/sessions')).body
      for (const { notes } of sessions) expect(notes.source).toBe('made-up demo traffic')
      expect(sessions).toContainEqual(
        expect.objectContaining({ principal: expect.stringMatching(/@made-up\.example$/) }),
      )
    })
    expect(existsSync(demo.dataDir)).toBe(true)
    child.kill('SIGINT')
    expect(await demo.exited).toEqual([0, null])
    expect(existsSync(demo.dataDir)).toBe(false)
  })

  it('stops by itself', async () => {
    expect(await (await start(1)).exited).toEqual([0, null])
  })
})
