import fc from 'fast-check'
import { SessionClient, type SessionEvent } from '#client'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { startNode, stopAll } from '../support/processes.js'

const name = fc.constantFrom('x', 'y', 'z')
const change = fc.oneof(
  fc.record({ set: fc.dictionary(name, fc.jsonValue({ maxDepth: 2 }), { noNullPrototype: true }) }),
  fc.record({ remove: fc.array(name, { maxLength: 2 }) }),
  fc.record({ increment: fc.record({ n: fc.integer() }) }),
)

/** What a reader of the history would make of it, with none of Sojourn's own fold. */
function attributesAt(version: number, events: SessionEvent[]) {
  const attributes = {}
  for (const event of events.filter((event) => event.version <= version)) {
    if (event.type === 'attributeSet') attributes[event.name!] = event.value
    if (event.type === 'attributeRemoved') delete attributes[event.name!]
  }
  return attributes
}

describeKafka('two nodes on Kafka', () => {
  let nodes: SessionClient[] = []
  afterAll(async () => {
    await Promise.all(nodes.map((node) => node.close()))
    await stopAll()
  })

  it('tell a history that replays to the state at every version, after contended writes', async () => {
    const settings = { brokers, topicPrefix: uniquePrefix(), partitions: 2 }
    const started = await Promise.all([startNode(settings), startNode(settings)])
    nodes = started.map(({ tcp }) => new SessionClient({ nodes: [tcp], timeoutMs: 20_000 }))
    const [a, b] = nodes

    const property = fc.asyncProperty(fc.array(change, { minLength: 5, maxLength: 20 }), async (changes) => {
      const created = await a.create()
      const { id, handle } = created
      const answers = [
        created,
        ...(await Promise.all(changes.map((each, i) => nodes[i % 2].update(id, each)))),
      ]
      const { events } = await b.history({ handle, limit: 1000 })
      expect((await a.history({ handle, limit: 1000 })).events).toEqual(events)
      const versions = (list: { version: number }[]) => new Set(list.map(({ version }) => version))
      expect(versions(events)).toEqual(versions(answers))

      for (const { version, attributes } of answers) {
        expect(attributesAt(version, events)).toEqual(attributes)
        const { eventId } = events.findLast((event) => event.version === version)!
        expect((await a.inspect(handle, { eventId }))!.attributes).toEqual(attributes)
      }
    })
    await fc.assert(property, { seed: 1, numRuns: 20 })
  })
})
