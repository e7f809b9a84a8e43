import { once } from 'node:events'
import { createServer, type AddressInfo, type Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { Wire } from './wire.js'

const REQUEST = { apiName: 'Any', apiKey: 2, apiVersion: 3, body: Buffer.from('why?'), decode: String }

function frame(id: number, body: Buffer) {
  const head = Buffer.alloc(8)
  head.writeInt32BE(4 + body.length)
  head.writeInt32BE(id, 4)
  return Buffer.concat([head, body])
}

const sockets: Socket[] = []
afterEach(() => sockets.splice(0).forEach((socket) => socket.destroy()))

async function connected() {
  const server = createServer({ noDelay: true }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const wire = new Wire('127.0.0.1', (server.address() as AddressInfo).port, undefined, () => {})
  const [broker] = (await once(server, 'connection')) as [Socket]
  server.close()
  sockets.push(
    wire.socket,
    broker.on('error', () => {}),
  )
  return { wire, broker }
}

it.each([1, 3, 7, 1000])("sorts its own answers from kafkajs's, in pieces of %i bytes", async (size) => {
  const { wire, broker } = await connected()
  const passedOn: Buffer[] = []
  wire.socket.on('data', (bytes: Buffer) => passedOn.push(bytes))
  const answers = Promise.all([wire.ask(1, REQUEST), wire.ask(3, REQUEST)])
  const frames = [frame(1, Buffer.from('one')), frame(2, Buffer.from('two')), frame(3, Buffer.alloc(0))]
  const bytes = Buffer.concat(frames)
  for (let at = 0; at < bytes.length; at += size, await nextTurn())
    broker.write(bytes.subarray(at, at + size))
  expect((await answers).map(String)).toEqual(['one', ''])
  expect(passedOn).toEqual([frames[1]])
})

it('keeps large answers apart, although all sockets read into one buffer', async () => {
  const lines = [await connected(), await connected()]
  const bodies = lines.map((_, index) => Buffer.alloc(3_000_000, `body ${index} `))
  const answers = lines.map(({ wire }) => wire.ask(1, REQUEST))
  lines.forEach(({ broker }, index) => broker.write(frame(1, bodies[index])))
  expect((await Promise.all(answers)).map((answer, index) => answer.equals(bodies[index]))).toEqual([
    true,
    true,
  ])
})

it('hangs up on a server that is no broker', async () => {
  const { wire, broker } = await connected()
  broker.write('HTTP/1.1 400 Bad Request\r\n\r\n')
  expect((await once(wire.socket, 'error'))[0].message).toMatch(/Kafka's protocol/)
})
