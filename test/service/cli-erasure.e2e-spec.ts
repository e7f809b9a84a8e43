import { ISSUER_NOTE } from '#contract'
import { application } from '../console/support.js'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { Cli, eventually, runCli, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { keyEntry } from './wire.js'

const NO_SUCH_NAME = 'No session has exactly this name'
const NO_PRINCIPALS = 'has a principal'
/** Runs the command with a terminal as its input and output. */
const AT_A_TERMINAL = ['sh', '-c', 'exec script -qec "$*" /dev/null', 'sh']
const onLinux = process.platform === 'linux' ? it : it.skip

let node: ServiceProcess
const env = (apiKey = 'shop') => ({ SOJOURN_URL: node.url, SOJOURN_API_KEY: apiKey })
const sojourn = (line: string, apiKey?: string) => runCli(line.split(' '), { env: env(apiKey) })
const shop = () => application(node, 'shop')

beforeAll(async () => {
  const keys = (name: string) => [keyEntry(name, 'sessions', 'admin', 'audit')]
  node = await startNode({
    applications: {
      shop: { keys: [...keys('shop'), keyEntry('no-audit', 'admin')] },
      blog: { keys: keys('blog') },
    },
  })
})
afterAll(stopAll)

/** Two sessions of the principal. Someone else has since logged in to the one that is returned. */
async function share(principal: string) {
  const [{ id }] = await Promise.all([1, 2].map(() => shop().create({ principal })))
  await shop().update(id, { principal: 'other' })
  return id
}

it.each(['revoke', 'erase'])('%s says why a name matches nothing', async (command) => {
  await shop().create({ principal: 'bob@example.com' })
  await application(node, 'blog').create()
  const line = `${command} --principal Bob@example.com`
  const [misspelt, unnamed] = await Promise.all([sojourn(line), sojourn(`${line} --json`, 'blog')])
  expect(misspelt).toMatchObject({ code: 0, stdout: expect.stringMatching(/^\w+ 0 sessions\.\n$/) })
  expect(misspelt.stderr).toContain(NO_SUCH_NAME)
  expect(misspelt.stderr).not.toContain(NO_PRINCIPALS)
  expect(unnamed.stderr).toMatch(new RegExp(`${NO_SUCH_NAME}[^]*"blog" ${NO_PRINCIPALS}`))
  expect(JSON.parse(unnamed.stdout)).toBeInstanceOf(Object)
})

it('does not doubt a name whose sessions were spared or have ended', async () => {
  const { id, handle } = await shop().create({ principal: 'cy' })
  expect((await sojourn(`revoke --principal cy --except ${handle}`)).stderr).toBe('')
  await shop().logOut(id)
  expect((await sojourn('revoke --principal cy')).stderr).toContain('This name has had sessions')
  expect((await sojourn('revoke --principal cy', 'no-audit')).stderr).toContain('No live session has exactly')
})

it('counts the sessions that another user has had, in a dry run and in the answer', async () => {
  const id = await share('dee')
  expect((await sojourn('erase --principal dee --dry-run')).stdout).toContain(
    'would erase 2 sessions. Another user has also been logged in to 1 of them',
  )
  expect(await shop().isLive(id)).toBe(true)
  expect((await sojourn('erase --principal dee')).stdout).toMatch(
    /^Erased 2 sessions\. Another user had also been logged in to 1 of them\. .* trimmed away by \d{4}/,
  )
})

onLinux('asks at a terminal before it erases a session that another user has had', async () => {
  const id = await share('eve')
  for (const [answer, code, isLive] of [
    ['', 1, true],
    ['y', 0, false],
  ]) {
    const cli = new Cli(['erase', '--principal', 'eve'], { env: env(), wrapper: AT_A_TERMINAL })
    await eventually(() => expect(cli.stdout).toMatch(/logged in to 1 of them.*\[y\/N\]/))
    cli.child.stdin.write(`${answer}\n`)
    expect([await cli.exited, await shop().isLive(id)]).toEqual([code, isLive])
  }
  await share('fay')
  const told = await runCli(['erase', '--principal', 'fay', '--yes'], { env: env(), wrapper: AT_A_TERMINAL })
  expect(told.stdout).toMatch(/^Erased 2 sessions/)
})

describe('a principal that two providers have given', () => {
  async function namesakes(principal: string) {
    const logins = await Promise.all(
      ['https://hub.example', 'lab.example'].map((issuer) =>
        shop().create({ principal, notes: { [ISSUER_NOTE]: issuer } }),
      ),
    )
    return () => Promise.all(logins.map(({ id }) => shop().isLive(id)))
  }

  it('is not erased until the flag that the refusal names is given', async () => {
    const live = await namesakes('123')
    const { code, stderr } = await sojourn('erase --principal 123')
    expect([code, await live()]).toEqual([1, [true, true]])
    expect(stderr).toMatch(/^sojourn: more than one provider .*"lab\.example".* with --issuer .*\n$/)
    expect((await sojourn('erase --principal 123 --issuer hub.example')).stdout).toMatch(/^Erased 1 session/)
    expect(await live()).toEqual([false, true])
  })

  it.each(['revoke', 'erase'])(
    'is not doubted by %s when only the issuer matches nothing',
    async (command) => {
      const live = await namesakes(command)
      const run = (issuer: string) => sojourn(`${command} --principal ${command} --issuer ${issuer}`)
      const misspelt = await run('Lab.example')
      expect(misspelt.stdout).toMatch(/^\w+ 0 sessions/)
      expect(misspelt.stderr).toContain('session has exactly this name and issuer')
      expect(await run('lab.example')).toMatchObject({
        stdout: expect.stringMatching(/^\w+ 1 session/),
        stderr: '',
      })
      expect(await live()).toEqual([true, false])
    },
  )

  it.each(['list', 'revoke', 'revoke --all', 'erase', `erase ${'0'.repeat(32)}`])(
    'is not selected by an issuer alone in %s',
    async (command) => {
      expect(await sojourn(`${command} --issuer hub.example`)).toMatchObject({
        code: 1,
        stderr: 'sojourn: --issuer needs --principal\n',
      })
    },
  )
})

it('has no warning in the status of a node that trims its own log', async () => {
  expect((await sojourn('status')).stdout).not.toContain('nothing trims')
})

describeKafka('with no scavenger', () => {
  it('names no date, and says that nothing trims', async () => {
    const alone = await startNode({ brokers, topicPrefix: uniquePrefix(), partitions: 1 })
    const ask = (line: string) => runCli([...line.split(' '), '--url', alone.url])
    await application(alone).create({ principal: 'gil' })
    expect(await ask('erase --principal gil')).toMatchObject({
      stdout: 'Erased 1 session.\n',
      stderr: expect.stringMatching(/^Warning: .*trim/),
    })
    expect((await ask('status')).stdout).toContain('nothing trims the log')
    expect(JSON.parse((await ask('status --json')).stdout).trims).toBe(false)
  })
})
