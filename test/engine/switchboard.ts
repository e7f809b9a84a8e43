import { setMaxListeners } from 'node:events'
import type { SojournError } from '#contract'
import type { RuntimeOptions, NodeMessage, SessionNode } from '#engine'

/** Carries forwarded work between the processes of a rig, as JSON, without sockets. */
export class Switchboard {
  readonly nodes = new Map<string, SessionNode>()
  /** Every message that has reached a node. */
  readonly carried: { address: string; message: NodeMessage }[] = []
  /** If it says so of a message, the holder does the work and the connection breaks before its answer. */
  losesAnswer: (message: NodeMessage) => boolean = () => false

  readonly connect: RuntimeOptions['connect'] = ({ tcp: address }, listener) => {
    const { endpoint } = this.nodes.get(address)!
    const ended = new AbortController()
    setMaxListeners(0, ended.signal)
    const answer = async (message: NodeMessage) => {
      endpoint.authenticate(message, '')
      return JSON.parse(await endpoint.answer(message, '', ended.signal))
    }
    const carry = async (id: string, message: NodeMessage) => {
      this.carried.push({ address, message })
      const reply = await answer(message).then(
        (response) => ({ id, response }),
        ({ code, message }: SojournError) => ({ id, err: { code, message } }),
      )
      if (ended.signal.aborted) return
      if (this.losesAnswer(message)) listener.lost('connection reset')
      else listener.replied(reply)
    }
    return {
      tlsSecret: Promise.resolve(''),
      send: (id, _pattern, json) => void carry(id, JSON.parse(json)),
      abandon: () => ended.abort(),
    }
  }
}
