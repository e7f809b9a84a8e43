// What `GET /v1/verify` takes and gives.
import type { FastifyRequest } from 'fastify'
import { z } from 'zod'
import { OPERATIONS, type Request, type Verified } from '#contract'
import { invalid } from '#host'
import { readRequest } from '../calls/read-request.js'
import type { Route } from '../calls/route.js'

/** What the proxy asks of a login. It is not yet validated. */
export type Asked = Omit<Request<'verify'>, 'id'>

const list = (what: string): z.ZodType => z.string().optional().describe(`${what}, separated by commas`)
const QUERY = OPERATIONS.verify.request.omit({ id: true }).extend({
  authType: list('The types of login that will do'),
  cookie: list('The names of the cookies to read, in place of the usual ones'),
})

export const VERIFY_ROUTE: Route = {
  method: 'verify',
  name: 'verify',
  summary: 'Tell a reverse proxy who is logged in, by the Cookie header',
  verb: 'GET',
  path: '/v1/verify',
  status: 200,
  headers: new Map(),
  query: new Map(Object.entries(z.toJSONSchema(QUERY, { io: 'input' }).properties!)) as Route['query'],
  body: new Map(),
}

/** The headers of a 200, by the field that each holds. */
export const LOGIN_HEADERS: Record<keyof Verified, string> = {
  principal: 'Sojourn-Principal',
  issuer: 'Sojourn-Issuer',
  handle: 'Sojourn-Handle',
  authType: 'Sojourn-Auth-Type',
}

/** Holds the code of a refusal, since some proxies drop the body. */
export const ERROR_HEADER = 'Sojourn-Error'

/** Sent by a proxy that passes every refusal on, so that its own faults come back as 500, and not as "logged out". */
export const MASK_HEADER = 'sojourn-mask-faults'

/**
 * A parameter that is unknown, empty or repeated is refused. So neither a slip of the operator's, nor a visitor's query
 * that a proxy appends, can weaken what the operator asks.
 */
export function readParameters(request: FastifyRequest): { asked: Asked; cookieNames?: string[] } {
  const { cookie, authType, ...asked } = readRequest(VERIFY_ROUTE, request)
  if (authType !== undefined) asked.authType = namesIn('authType', authType as string)
  return { asked, cookieNames: cookie === undefined ? undefined : namesIn('cookie', cookie as string) }
}

function namesIn(parameter: string, text: string): string[] {
  const names = text.split(',').map((name) => name.trim())
  if (names.includes('')) throw invalid(`query parameter "${parameter}" has an empty name`)
  return names
}
