import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:net'

// Below the ephemeral ports of Linux, macOS and Windows. The system could give one of those to another listener,
// or to an outgoing connection, in the seconds that a broker takes to start.
const FIRST = 20_000
const END = 32_768

// A random start keeps processes apart, and counting on from it keeps the calls of one process apart.
let next = randomInt(FIRST, END)

/** Loopback ports for servers that must be told their port before they start. */
export async function freePorts(count) {
  const ports = []
  for (let tried = 0; ports.length < count; tried++) {
    if (tried === END - FIRST)
      throw new Error(`Fewer than ${count} ports are free from ${FIRST} to ${END - 1}.`)
    const port = next
    next = port + 1 === END ? FIRST : port + 1
    if (await isFree(port)) ports.push(port)
  }
  return ports
}

async function isFree(port) {
  const server = createServer().listen(port, '127.0.0.1')
  try {
    await once(server, 'listening')
  } catch (error) {
    if (error.code === 'EADDRINUSE' || error.code === 'EACCES') return false
    throw error
  }
  await once(server.close(), 'close')
  return true
}
