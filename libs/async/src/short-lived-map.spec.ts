import { ShortLivedMap } from './short-lived-map.js'

it('keeps what was not deleted, however many entries come and go, also while it is iterated', () => {
  const map = new ShortLivedMap<number, string>()
  for (let key = 0; key < 1000; key++) map.set(key, `value ${key}`)
  for (const [key] of map) if (key % 400 !== 0) map.delete(key)
  expect([...map]).toEqual([0, 400, 800].map((key) => [key, `value ${key}`]))
  expect([map.size, map.get(400), map.has(401)]).toEqual([3, 'value 400', false])
})
