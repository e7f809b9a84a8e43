import { once } from 'node:events'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import { JsonSocket } from '@nestjs/microservices'

export const refusal = (code: string, message = 'as scripted') => ({ error: { code, message } })

/** Stands in for a node, on Nest's own framing, to misbehave in ways that a real one cannot be asked to. */
export class ScriptedNode {
  address = ''
  ready = true
  /** Its id, and its answer to `sojourn.routes`, if it plays a member of a cluster. */
  hasShares = false
  isStalled?: true
  member?: string
  routes?: () => unknown
  /** Every message, as it arrived. */
  readonly messages = [] as { pattern: string; data: { apiKey?: string } }[]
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
      this.messages.push({ pattern, data })
      if (pattern === 'sojourn.batch') this.batches.push(data.calls)
      if (this.silent) return
      const response =
        pattern === 'sojourn.ping'
          ? { ready: this.ready, member: this.member, hasShares: this.hasShares, isStalled: this.isStalled }
          : pattern === 'sojourn.routes'
            ? this.routes!()
            : await Promise.all(data.calls.map(this.script))
      if (socket.writable) json.sendMessage({ id, response, isDisposed: true })
    })
  })

  get calls() {
    return this.batches.flat()
  }

  get connections() {
    return [...this.sockets].filter((socket) => !socket.destroyed).length
  }

  async listen(host = '127.0.0.1', port = Number(this.address.split(':')[1] ?? 0)) {
    await once(this.server.listen(port, host), 'listening')
    this.address = `${host}:${(this.server.address() as AddressInfo).port}`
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
