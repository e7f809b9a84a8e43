import { Socket } from 'node:net'
import { Peer, PeerGroup } from './peer.js'

it('gives a peer no more time for its request when it moves to another group', () => {
  const [keyed, anonymous] = [new PeerGroup(1, 1000), new PeerGroup(1, 1000)]
  const peer = new Peer(new Socket(), keyed)
  keyed.add(peer)
  keyed.addPiece(peer, 10)
  peer.secondPassed()

  anonymous.add(peer)
  peer.secondPassed()
  expect(peer.receivingSeconds).toBe(2)
  expect([keyed.receiving.size, anonymous.receiving.size]).toEqual([0, 1])
})
