import { InterceptorStack } from '#codec'
import { Views } from '#engine'
import { feedRecords } from './cloud-events.js'

it.each([true, false])('marks the events of a secret attribute, withValues being %s', (withValues) => {
  const stack = new InterceptorStack([])
  const secret = stack.valuesOf('handle', 'id').seal('attribute', 'token', '"hush"', 'name')
  const events = [
    { event: { type: 'attributeSet', name: 'token', value: secret }, previous: '"hush"' },
    { event: { type: 'attributeRemoved', name: 'token' }, previous: secret },
  ].map((enriched) => ({ ...enriched, step: 0, version: 1, principal: null }))
  const entry = {
    handle: 'handle',
    commit: { commitId: 'c', application: 'shop', seq: 1, at: 0, steps: [{ actor: null, events }] },
    events,
  }

  const options = { views: new Views(stack), topicPrefix: 'sojourn', withValues }
  const records = [...feedRecords(entry as never, options)].map(({ value }) => String(value))
  const marked = { data: { name: 'token', secret: true } }
  expect(records.map((record) => JSON.parse(record))).toMatchObject([marked, marked])
  expect(records.join()).not.toContain('hush')
})

it('says who amended a session, even without the values', () => {
  const event = { type: 'attributeSet', name: 'role', value: '"guest"' }
  const steps = [{ actor: 'ops', amended: true, events: [event] }]
  const entry = {
    handle: 'handle',
    commit: { commitId: 'c', application: 'shop', seq: 1, at: 0, steps },
    events: [{ event, step: 0, version: 1, principal: null }],
  }
  const options = { views: new Views(new InterceptorStack([])), topicPrefix: 'sojourn', withValues: false }
  const [record] = feedRecords(entry as never, options)
  const { data } = JSON.parse(String(record!.value))
  expect([data.actor, data.amended, data.value]).toEqual(['ops', true, undefined])
})
