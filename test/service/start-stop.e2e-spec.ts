import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import {
  eventually,
  http,
  portOf,
  runCli,
  startNode,
  stopAll,
  tempFolder,
  type ServiceProcess,
} from '../support/processes.js'
import { frame, nestClient, rawSocket, times } from './wire.js'

afterAll(stopAll)

describe('a start', () => {
  let running: ServiceProcess
  beforeAll(async () => void (running = await startNode()))

  /** Fails unless it exits with 1 and one line, which it gives. */
  async function refusal(args: string[], env = {}) {
    const { code, stderr } = await runCli(args, {
      cwd: tempFolder(),
      env: { SOJOURN_HTTP_PORT: '0', SOJOURN_TCP_PORT: '0', ...env },
    })
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/^sojourn: [^\n]+\n$/) })
    return stderr
  }

  it('logs JSON lines, with a request that works', async () => {
    const line = await eventually(() => running.output().match(/^.*"try: .*$/m)![0])
    const answer = execFileSync('sh', ['-c', `${JSON.parse(line).msg.slice(5)} --silent --noproxy '*'`])
    expect(JSON.parse(answer.toString())).toMatchObject({ principal: 'ada' })
    for (const text of running.output().trim().split('\n')) expect(JSON.parse(text).level).toBe('info')
  })

  it('names a port that is in use', async () => {
    const port = String(portOf(running.url))
    expect(await refusal(['serve', '--http-port', port])).toMatch(new RegExp(`${port}.*in use.*httpPort`))
    expect(await refusal(['serve', '--tcp-port', port])).toMatch(new RegExp(`${port}.*in use.*tcpPort`))
  })

  it('names a locked data folder, and leaves its owner unharmed', async () => {
    expect(await refusal(['serve', '--data-dir', running.dataDir])).toContain(running.dataDir)
    expect((await http(running, 'POST /v1/sessions')).status).toBe(201)
  })

  it('names a data folder that cannot be made', async () => {
    const file = join(tempFolder(), 'file')
    writeFileSync(file, '')
    expect(await refusal(['serve', '--data-dir', file])).toContain(file)
  })

  it('refuses a cache that the heap cannot hold', async () => {
    const env = { NODE_OPTIONS: '--max-old-space-size=256' }
    expect(await refusal(['serve', '--cache-megabytes', '1024'], env)).toContain('--max-old-space-size=1376')
  })

  it('names a broker that is out of reach', async () => {
    const gone = await startNode()
    await gone.stop()
    expect(await refusal(['serve', '--brokers', gone.tcp])).toContain(gone.tcp)
  })

  it.each([
    [['serve', '--host', '0.0.0.0'], {}, 'only on loopback'],
    [['scavenge'], {}, 'needs the setting brokers'],
    [['serve', '--share', '1/2'], {}, 'setting share needs brokers as well'],
    [['serve', '--partitions', 'six'], {}, '--partitions: setting partitions must be a number'],
    [['serve', '--api-kye=hunter2'], {}, "unknown option '--api-kye'\n"],
    [['serve', '--api-kye', 'hunter2'], {}, "unknown option '--api-kye' (Did you mean --api-key?)\n"],
    [['serve'], { SOJOURN_DATADIR: 'x' }, 'did you mean SOJOURN_DATA_DIR?'],
    [['serve', '--config', 'none.yaml'], {}, 'none.yaml: no such file'],
    [['serve', '--tls-cert', 'a.pem', '--tls-key', 'b.pem'], {}, 'cannot read tlsCert a.pem'],
    [
      ['serve', '--tls-cert', import.meta.filename, '--tls-key', import.meta.filename],
      {},
      'must be a PEM certificate',
    ],
  ])('is refused in one line (%#)', async (args, env, cause) => {
    expect(await refusal(args, env)).toContain(cause)
  })

  it('warns of a settings file that is empty', async () => {
    const file = join(tempFolder(), 'sojourn.yaml')
    writeFileSync(file, '')
    const { stderr } = await runCli(['scavenge', '--config', file])
    expect(stderr).toContain(`sojourn: warning: the settings file ${file} has no settings in it\n`)
  })
})

describe('a shutdown', () => {
  it('answers the calls in flight, applies no other, and exits with 0', async () => {
    const node = await startNode()
    const { id } = (await http(node, 'POST /v1/sessions')).body
    const [slow, silent, tcp] = await Promise.all([
      rawSocket(node.url),
      rawSocket(node.url),
      rawSocket(node.tcp),
    ])
    await slow.write(
      'POST /v1/sessions HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nExpect: 100-continue\r\nContent-Length: 13\r\n\r\n',
    )
    await eventually(() => slow.received().includes('100 Continue'))

    const increment = frame({ pattern: 'sojourn.update', data: { id, increment: { n: 1 } }, id: 1 })
    const load = setInterval(() => tcp.socket.writable && tcp.write(increment.repeat(5)), 2).unref()
    await tcp.answers(50)
    const exited = node.stop()
    await tcp.closed
    clearInterval(load)
    await slow.write('{"id":"slow"}')

    expect(await slow.closed).toContain('201 Created')
    expect(await exited).toBe(0)
    await silent.closed
    const refusals = tcp.frames().filter(({ err }) => err)
    expect(refusals.filter(({ err }) => err.code !== 'UNAVAILABLE')).toEqual([])

    await node.restart()
    expect((await http(node, 'GET /v1/session', { id })).body.attributes.n).toBe(
      tcp.frames().length - refusals.length,
    )
    expect((await http(node, 'GET /v1/session', { id: 'slow' })).status).toBe(200)
    expect(await node.cli.signal('SIGINT')).toBe(0)
  })
})

it('answers UNAVAILABLE under overload, changes nothing by those calls, and recovers', async () => {
  const node = await startNode({ maxCallsInFlight: 16 })
  const { proxy, send } = nestClient(node)
  const answers = (
    await times(8, () => send('batch', { calls: Array(256).fill({ method: 'create' }) }))
  ).flat()
  const refused = answers.filter(({ error }) => error)

  expect(new Set(refused.map(({ error }) => error.code))).toEqual(new Set(['UNAVAILABLE']))
  expect(await send('count', {})).toBe(answers.length - refused.length)
  expect(await send('create', {})).toHaveProperty('id')
  proxy.close()
})

it('speaks TLS on both ports, and nothing else', async () => {
  const [tlsCert, tlsKey] = ['cert.pem', 'key.pem'].map((name) => join(tempFolder(), name)) as [
    string,
    string,
  ]
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'
  execFileSync('openssl', [...request.split(' '), '-out', tlsCert, '-keyout', tlsKey], { stdio: 'ignore' })
  const node = await startNode({ tlsCert, tlsKey, maxReceiveSeconds: 3 })

  const { proxy, send } = nestClient(node, { tlsOptions: { ca: readFileSync(tlsCert) } })
  const { handle } = await send('create', {})
  proxy.close()
  expect(
    (await runCli(['list', '--url', node.url], { env: { NODE_EXTRA_CA_CERTS: tlsCert } })).stdout,
  ).toContain(handle)
  expect((await runCli(['list', '--url', node.url])).stderr).toContain('self-signed certificate')

  const plain = await rawSocket(node.tcp)
  await plain.write(frame({ pattern: 'sojourn.ping', data: {}, id: 1 }))
  expect(await plain.closed).not.toContain('ready')
  await expect(fetch(`${node.url.replace('https', 'http')}/health/live`)).rejects.toThrow()

  // A handshake that never ends is closed, and a connection that has finished its own may rest.
  const secure = connect({
    host: '127.0.0.1',
    port: Number(node.tcp.split(':')[1]),
    ca: readFileSync(tlsCert),
  })
  await once(secure, 'secureConnect')
  const stalled = await Promise.all([node.tcp, node.url].map((address) => rawSocket(address)))
  for (const raw of stalled) await raw.write(Buffer.from([22, 3, 1, 32, 0, 1]))
  await Promise.all(stalled.map(({ closed }) => closed))
  secure.write(frame({ id: 1, pattern: 'sojourn.ping', data: {} }))
  expect(String(await once(secure, 'data'))).toMatch('"ready":true')
  secure.destroy()

  await rawSocket(node.url)
  await rawSocket(node.tcp)
  expect(await node.stop()).toBe(0)
})
