import { randomBytes } from 'node:crypto'
import { compression, encryption, InterceptorStack } from '../index.js'

const keys = [{ name: 'k', secret: randomBytes(32) }]
const stack = new InterceptorStack([encryption(keys), compression(10)])
const json = JSON.stringify('abc'.repeat(1000))

it('compresses before it encrypts, in whatever order they are given', () => {
  const sealed = stack.seal('handle', 'attribute', 'a', json)
  expect(sealed).toMatchObject({ flags: 0b1001000, size: json.length })
  expect(sealed.data.length).toBeLessThan(100)
  expect(
    new InterceptorStack([], [compression(0), encryption(keys)]).open('handle', 'attribute', 'a', sealed),
  ).toBe(json)
})

it('binds an encrypted value to its handle, kind and name, and notices a changed byte', () => {
  const sealed = stack.seal('handle', 'attribute', 'a', json)
  const data = Buffer.from(sealed.data)
  data[30] ^= 1
  for (const args of [
    ['other', 'attribute', 'a', sealed],
    ['handle', 'note', 'a', sealed],
    ['handle', 'attribute', 'b', sealed],
    ['handle', 'attribute', 'a', { ...sealed, data }],
  ]) {
    expect(() => stack.open(...args)).toThrow(
      expect.objectContaining({ name: 'UnreadableValue', lacking: false }),
    )
  }
})

it('leaves a value that no interceptor wants as plain text', () => {
  expect(new InterceptorStack([compression(10)]).seal('handle', 'note', 'a', '"short"')).toBe('"short"')
})

it('stops all that it had started when one cannot start, even if one cannot stop', async () => {
  const calls: string[] = []
  const interceptor = (name: string, bit: number, failing?: string) => {
    const hook = (what: string) => () => {
      calls.push(`${what} ${name}`)
      if (what === failing) throw new Error(`${name} cannot ${what}`)
    }
    return {
      name,
      bit,
      write: () => undefined,
      read: (data) => data,
      start: hook('start'),
      stop: hook('stop'),
    }
  }
  const stack = new InterceptorStack([
    interceptor('a', 0),
    interceptor('b', 1, 'stop'),
    interceptor('c', 2, 'start'),
  ])
  await expect(stack.start()).rejects.toThrow('c cannot start')
  expect(calls).toEqual(['start a', 'start b', 'start c', 'stop b', 'stop a'])
})
