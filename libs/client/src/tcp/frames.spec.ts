import fc from 'fast-check'
import { frame, FrameReader } from './frames.js'

it('gives back every frame, wherever the reads fall', () => {
  const texts = fc.array(
    fc.jsonValue({ stringUnit: 'grapheme' }).map((value) => JSON.stringify(['#1#', value])),
  )
  fc.assert(
    fc.property(texts, fc.infiniteStream(fc.integer({ min: 1, max: 40 })), (sent, sizes) => {
      const got: string[] = []
      const reader = new FrameReader((json) => got.push(json))
      const stream = sent.map(frame).join('')
      for (let at = 0; at < stream.length;) reader.push(stream.slice(at, (at += sizes.next().value)))
      expect(got).toEqual(sent)
    }),
    { seed: 1 },
  )
})

it.each(['HTTP/1.1 400 Bad Request', '#{}', '-2#{}', '12345678901'])('refuses %j', (text) => {
  expect(() => new FrameReader(() => {}).push(text)).toThrow(/protocol/)
})
