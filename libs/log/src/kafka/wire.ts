import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls, type ConnectionOptions } from 'node:tls'
import { Writer } from './bytes.js'

export const CLIENT_ID = 'sojourn'

/** A request that Sojourn encodes and decodes itself. */
export interface Request<T> {
  apiName: string
  apiKey: number
  apiVersion: number
  body: Buffer
  decode(response: Buffer): T | Promise<T>
  /** For how long the response tells the connection to wait. */
  throttleMs(response: Buffer): number
}

const MAX_FRAME_BYTES = 128 << 20
/** Every socket reads into this, and its bytes are copied out before the next read. */
const incoming = Buffer.allocUnsafeSlow(256 << 10)

/** A socket that Sojourn's own requests share with kafkajs. kafkajs is passed only the responses to its requests. */
export class Wire {
  readonly socket: Socket

  /** The requests that await an answer, in order, which is also the order of Kafka's answers. */
  readonly #asked: { id: number; onAnswer(body: Buffer): void }[] = []
  readonly #length = Buffer.alloc(4)
  /** The buffer that incoming bytes go into: first a frame's length, and then the whole frame. */
  #frame = this.#length
  #filled = 0

  constructor(host: string, port: number, tls: ConnectionOptions | undefined, onConnect: () => void) {
    const options = { host, port, onread: { buffer: incoming, callback: (size: number) => this.#read(size) } }
    this.socket = tls
      ? connectTls({ ...tls, ...options, servername: isIP(host) ? undefined : host }, onConnect)
      : connect(options, onConnect)
    this.socket.setNoDelay(true).setKeepAlive(true, 30_000)
  }

  /** If the socket fails first, this never settles. */
  ask(id: number, { apiKey, apiVersion, body }: Request<unknown>): Promise<Buffer> {
    const size = 10 + CLIENT_ID.length + body.length
    const frame = new Writer(4 + size).int32(size).int16(apiKey).int16(apiVersion).int32(id)
    this.socket.write(frame.string(CLIENT_ID).raw(body).buffer)
    return new Promise((onAnswer) => this.#asked.push({ id, onAnswer }))
  }

  #read(size: number): boolean {
    for (let at = 0; at < size && !this.socket.destroyed;) {
      const copied = incoming.copy(this.#frame, this.#filled, at, size)
      at += copied
      this.#filled += copied
      if (this.#filled < this.#frame.length) break
      if (this.#frame === this.#length) this.#begin(this.#length.readUInt32BE())
      else this.#finish(this.#frame)
    }
    return true
  }

  #begin(length: number): void {
    if (length < 4 || length > MAX_FRAME_BYTES)
      return void this.socket.destroy(new Error("it does not answer in Kafka's protocol"))
    this.#frame = Buffer.allocUnsafe(4 + length)
    this.#frame.writeUInt32BE(length)
  }

  #finish(frame: Buffer): void {
    this.#frame = this.#length
    this.#filled = 0
    if (frame.readInt32BE(4) === this.#asked[0]?.id) this.#asked.shift()!.onAnswer(frame.subarray(8))
    else this.socket.emit('data', frame)
  }
}
