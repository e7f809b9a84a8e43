import { SojournError } from '#contract'
import { Call } from '../calls/call.js'
import { acrossRebuilds } from './operation.js'

it.each([
  [false, 'UNAVAILABLE'],
  [true, 'OUTCOME_UNKNOWN'],
])('reports a step that is unavailable, if a commit was sent before (%s), as %s', async (sent, code) => {
  const call = Object.assign(new Call(Infinity), { sent })
  const work = () => Promise.reject(new SojournError('UNAVAILABLE', 'no audit trail'))
  await expect(acrossRebuilds(call, work)).rejects.toMatchObject({
    code,
    message: expect.stringContaining('no audit trail'),
  })
})
