import { once } from 'node:events'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import { JsonSocket } from '@nestjs/microservices'

export const refusal = (code: string, message = 'as scripted') => ({ error: { code, message } })

/** Stands in for a node, on Nest's own framing, to misbehave in ways that a real one cannot be asked to. */
export class ScriptedNode {
  address = ''
  ready = true
  /** Reads on, and answers nothing. */
  silent = false
  /** The calls of each batch, as they arrived. */
  readonly batches = [] as Record<string, unknown>[][]
  script: (call) => unknown = () => ({ result: null })

  private readonly sockets = new Set<Socket>()
  private readonly server = createServer((socket) => {
    this.sockets.add(socket.on('error', () => {}))
    const json = new JsonSocket(socket)
    json.on('message', async ({ id, pattern, data }) => {
      if (pattern === 'sojourn.batch') this.batches.push(data.calls)
      if (this.silent) return
      const response =
        pattern === 'sojourn.ping' ? { ready: this.ready } : await Promise.all(data.calls.map(this.script))
      if (socket.writable) json.sendMessage({ id, response, isDisposed: true })
    })
  })

  get calls() {
    return this.batches.flat()
  }

  async listen() {
    await once(this.server.listen(Number(this.address.split(':')[1] ?? 0), '127.0.0.1'), 'listening')
    this.address = `127.0.0.1:${(this.server.address() as AddressInfo).port}`
    return this
  }

  hangUp() {
    for (const socket of this.sockets) socket.destroy()
  }

  close() {
    this.hangUp()
    return new Promise((resolve) => this.server.close(resolve))
  }
}
