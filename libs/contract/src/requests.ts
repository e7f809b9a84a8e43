import { z } from 'zod'
import { SojournError } from './errors.js'
import { quote } from './json.js'
import { OPERATIONS, type Method, type Request } from './operations.js'

const compiled: Partial<Record<Method, z.ZodType>> = {}

/** Throws `INVALID_REQUEST` or `TOO_LARGE`, naming the field. */
export function parseRequest<M extends Method>(method: M, input: unknown): Request<M> {
  const result = (compiled[method] ??= z.compile(OPERATIONS[method].request)).safeParse(input)
  if (result.success) return result.data as Request<M>
  throw refusalFor(result.error.issues[0]!)
}

function refusalFor(issue: z.core.$ZodIssue): SojournError {
  const field = issue.path.length > 0 ? `field ${quote(issue.path.join('.'))}` : 'the request'
  const tooLong = issue.code === 'invalid_union' && issue.errors.flat().find(({ code }) => code === 'too_big')
  if (tooLong) return refusalFor({ ...tooLong, path: issue.path })
  if (issue.code === 'unrecognized_keys') {
    return new SojournError(
      'INVALID_REQUEST',
      `unknown field ${quote([...issue.path, issue.keys[0]].join('.'))}`,
    )
  }
  if (issue.code === 'too_big' && (issue.origin === 'string' || issue.origin === 'array')) {
    const unit = issue.origin === 'string' ? 'characters' : 'entries'
    return new SojournError('TOO_LARGE', `${field} is over the limit of ${issue.maximum} ${unit}`)
  }
  return new SojournError(
    'INVALID_REQUEST',
    `${field}${/^[A-Z]/.test(issue.message) ? ':' : ''} ${issue.message}`,
  )
}
