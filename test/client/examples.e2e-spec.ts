import { type ChildProcess, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { Browser } from '../support/browser.js'
import { brokers, deleteTopic, describeKafka } from '../support/kafka.js'
import { eventually, startNode, stopAll, tempFolder } from '../support/processes.js'

const running: ChildProcess[] = []

async function start(script: string, env: object) {
  const child = spawn(process.execPath, [script], {
    env: { PORT: '0', SOJOURN_DATA_DIR: tempFolder(), ...env },
  })
  running.push(child)
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text))
  const url = await eventually(() => {
    expect(output).toContain('Listening on')
    return /Listening on (\S+)\. /.exec(output)![1]!
  })
  const send = (
    browser: Browser,
    route: string,
    form?: Record<string, string>,
    headers?: Record<string, string>,
  ) => {
    const [method, path] = route.split(' ')
    return browser.visit(url + path, { method, headers, body: form && new URLSearchParams(form) })
  }
  const stop = async () => (child.kill('SIGTERM'), (await once(child, 'exit'))[0])
  return { send, stop, output: () => output }
}

beforeAll(() => {
  for (const project of ['examples/nest', 'examples/microservices'])
    execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project])
}, 180_000)
afterAll(async () => {
  for (const child of running) child.kill('SIGKILL')
  await stopAll()
})

describe.each([
  ['a node of its own', async () => ({})],
  ['a running service', async () => ({ SOJOURN_NODES: (await startNode()).tcp })],
])('with %s', (_name, environment) => {
  const password = 'open sesame'

  it('the Nest shop keeps a cart through login, lists devices and logs the others out', async () => {
    const { send, stop, output } = await start('examples/nest/dist/main.js', await environment())
    const [laptop, phone] = [new Browser(), new Browser()]
    await send(laptop, 'PUT /cart/tea')
    await send(phone, 'PUT /cart/jam')
    expect((await send(laptop, 'POST /login', { user: 'ada', password: 'wrong' })).status).toBe(401)
    expect((await send(laptop, 'GET /devices')).status).toBe(401)
    await send(laptop, 'POST /login', { user: 'ada', password }, { 'user-agent': 'laptop' })
    await send(phone, 'POST /login', { user: 'ada', password }, { 'user-agent': 'phone' })

    expect((await send(laptop, 'GET /cart')).body).toEqual(['tea'])
    const { body: devices } = await send(laptop, 'GET /devices')
    expect(devices.map(({ userAgent, isCurrent }) => `${userAgent} ${isCurrent}`).sort()).toEqual([
      'laptop true',
      'phone false',
    ])
    expect((await send(laptop, 'DELETE /devices/others')).body).toEqual({ ended: 1 })
    expect((await send(phone, 'GET /devices')).status).toBe(401)
    await eventually(() => output().includes('Left in a cart (revoked): ["jam"]'))

    expect((await send(laptop, 'DELETE /cart/tea')).body).toEqual([])
    await send(laptop, 'POST /logout')
    expect((await send(laptop, 'GET /devices')).status).toBe(401)
    expect(await stop()).toBe(0)
  })

  it('the Express application logs in with Passport, and out here and elsewhere', async () => {
    const { send, stop } = await start('examples/express/app.js', await environment())
    const [laptop, phone] = [new Browser(), new Browser()]
    expect((await send(laptop, 'POST /login', { username: 'ada', password: 'wrong' })).status).toBe(401)
    for (const browser of [laptop, phone]) {
      expect((await send(browser, 'POST /login', { username: 'ada', password })).status).toBe(303)
    }
    await send(laptop, 'GET /me')
    expect((await send(laptop, 'GET /me')).body).toEqual({ user: 'ada', visits: 2 })
    expect((await send(laptop, 'POST /logout-elsewhere')).body).toEqual({ ended: 1 })
    expect((await send(phone, 'GET /me')).status).toBe(401)
    expect((await send(laptop, 'POST /logout')).status).toBe(204)
    expect((await send(laptop, 'GET /me')).status).toBe(401)
    expect(await stop()).toBe(0)
  })
})

describeKafka('with a running service and a broker', () => {
  it('the gateway and its two microservices take an order, and stop', async () => {
    // An order with another run's secret would hold the consumer up.
    await deleteTopic('shop.order-placed')
    const env = { SOJOURN_NODES: (await startNode()).tcp, KAFKA_BROKERS: brokers.join() }
    const { send, stop, output } = await start('examples/microservices/dist/main.js', env)
    const browser = new Browser()
    await send(browser, 'POST /login', { user: 'ada', password: 'open sesame' })
    await send(browser, 'PUT /cart/tea')
    await send(browser, 'POST /orders')
    await eventually(() => output().includes('"ada" ordered ["tea"]'))
    expect(await stop()).toBe(0)
  })
})
