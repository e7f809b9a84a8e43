// A loopback proxy that holds every chunk for a millisecond, as a network between zones would. It listens on the host
// and the port that are its arguments, and connects to the same port of 127.0.0.1.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'

const DELAY_MS = 1
/** A timer counts whole milliseconds, so the wait is made of sleeps this short, between which new chunks are read. */
const STEP_MS = 0.1
const never = new Int32Array(new SharedArrayBuffer(4))
const queue = []

function later(work) {
  if (queue.push({ at: performance.now() + DELAY_MS, work }) === 1) setImmediate(step)
}

function step() {
  Atomics.wait(never, 0, 0, Math.min(STEP_MS, queue[0].at - performance.now()))
  while (queue[0]?.at <= performance.now()) queue.shift().work()
  if (queue.length > 0) setImmediate(step)
}

function forward(from, to) {
  from.on('data', (chunk) => later(() => to.write(chunk)))
  from.on('close', () => later(() => to.end()))
  // `close` follows, and passes it on.
  from.on('error', () => {})
}

const [host, port] = [process.argv[2], Number(process.argv[3])]
const server = createServer({ noDelay: true }, (near) => {
  const far = connect({ host: '127.0.0.1', port, noDelay: true })
  forward(near, far)
  forward(far, near)
})
await once(server.listen(port, host), 'listening')
console.log('ready')
