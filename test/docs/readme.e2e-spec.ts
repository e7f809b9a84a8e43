import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { promisify } from 'node:util'
import { startNode, stopAll } from '../support/processes.js'

const readme = readFileSync('README.md', 'utf8')
const block = (language: string) => new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``).exec(readme)![1]

/** What was printed once, as a pattern for what is printed each time. An ellipsis stands for anything. */
const patternOf = (shown: string) =>
  new RegExp(
    `^${shown
      .replace(/[.*+?^${}()|[\]\\]/g, '\\$&')
      .replace(/\d{4}-\d\d-\d\dT[\d:\\.]+Z/g, '[\\dT:.-]{23}Z')
      .replace(/[\w-]{32}/g, '[\\w-]{32}')
      .replaceAll('…', '.*')}$`,
  )

let node
beforeAll(async () => void (node = await startNode()))
afterAll(stopAll)

it('prints what the README shows for each of its commands', async () => {
  const idIn = (text: string) => /"id":"([\w-]+)"/.exec(text)?.[1]
  const steps = block('console').split(/^\$ /m).slice(1)
  expect(steps).toHaveLength(4)
  let id = ''
  for (const step of steps) {
    const [command, ...shown] = step.trim().split('\n')
    const local = command.replace('127.0.0.1:7400', node.url).replace(idIn(steps[0])!, id)
    const { stdout } = await promisify(execFile)('sh', ['-c', local], {
      env: { ...process.env, SOJOURN_URL: node.url },
    })
    expect(stdout.trim()).toMatch(patternOf(shown.join('\n')))
    id = idIn(stdout) ?? id
  }
})

it("counts views with the README's application", async () => {
  const source = block('js')
    .replace('127.0.0.1:7401', node.tcp)
    .replace('.listen(3000)', ".listen(0, '127.0.0.1', function () { console.log(this.address().port) })")
  const app = spawn(process.execPath, ['--input-type=module', '-e', source], {
    env: { COOKIE_SECRET: 'a test' },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  try {
    const [port] = await once(createInterface(app.stdout), 'line')
    const first = await fetch(`http://127.0.0.1:${port}`)
    const second = await fetch(`http://127.0.0.1:${port}`, {
      headers: { cookie: first.headers.get('set-cookie')!.split(';')[0] },
    })
    expect([await first.json(), await second.json()]).toEqual([1, 2])
  } finally {
    app.kill()
  }
})
