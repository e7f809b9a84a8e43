import { readFileSync } from 'node:fs'
import { OPERATIONS } from '#contract'
import { PROBLEM_TYPE } from '#host'
import type { Route } from '../calls/route.js'
import { ERROR_HEADER, LOGIN_HEADERS, VERIFY_ROUTE } from '../verify/verify.route.js'
import type { Answers } from './answers.js'
import { EVENTS_ROUTE, ROUTES } from './http-routes.js'

const uri = (name: string): string => `#/components/schemas/${name}`
const content = (type: string, schema: object): object => ({ content: { [type]: { schema } } })
const json = (name: keyof Answers): object => content('application/json', { $ref: uri(name) })
const PARAMETER = /:(\w+)/g
const TEXT = { type: 'string' }
const REFUSAL = { description: 'A refusal or failure', ...content(PROBLEM_TYPE, { $ref: uri('Problem') }) }

/** OpenAPI 3.1, from the routes that are served and the schemas that validate their requests. */
export function openApiDocument(): object {
  const paths: Record<string, Record<string, object>> = {
    '/health/live': open('live', 'Tell that the process runs', { 200: { description: 'It runs' } }),
    '/health/ready': open('ready', 'Tell whether the node has caught up', {
      200: { description: 'It has', ...json('Readiness') },
      503: { description: 'It is catching up, stopped or shutting down', ...json('Readiness') },
    }),
    '/metrics': open('metrics', 'Give totals for Prometheus', {
      200: { description: 'The metrics', ...content('text/plain', TEXT) },
    }),
    '/v1/key': {
      get: {
        operationId: 'key',
        summary: "Describe the caller's API key",
        responses: { 200: { description: 'KeyDescription', ...json('KeyDescription') }, default: REFUSAL },
      },
    },
  }
  for (const route of [...ROUTES, VERIFY_ROUTE, EVENTS_ROUTE]) {
    const path = (paths[route.path.replace(PARAMETER, '{$1}')] ??= {})
    path[route.verb.toLowerCase()] = operation(route)
  }
  const schemas = JSON.parse(readFileSync(new URL('answers.json', import.meta.url), 'utf8')) as object
  return {
    openapi: '3.1.0',
    info: { title: 'Sojourn', version: '1', description: 'An event-sourced session service' },
    security: [{ apiKey: [] }],
    paths,
    components: { securitySchemes: { apiKey: { type: 'http', scheme: 'bearer' } }, schemas },
  }
}

function open(operationId: string, summary: string, responses: object): Record<string, object> {
  return { get: { operationId, summary, security: [], responses } }
}

function operation(route: Route): object {
  const header = (name: string): object => ({
    name,
    in: 'header',
    required: name === 'Session-Id',
    schema: TEXT,
  })
  // A field that may be in either place is listed in the query alone.
  const body = [...route.body].filter(([field]) => !route.query.has(field))
  const schema = { type: 'object', properties: Object.fromEntries(body), additionalProperties: false }
  return {
    operationId: route.name,
    summary: route.summary,
    parameters: [
      ...[...route.path.matchAll(PARAMETER)].map(([, name]) => ({
        name,
        in: 'path',
        required: true,
        schema: TEXT,
      })),
      ...[...route.headers.values(), ...(route === EVENTS_ROUTE ? ['Last-Event-ID'] : [])].map(header),
      ...[...route.query].map(([name, schema]) => ({ name, in: 'query', schema })),
    ],
    ...(body.length > 0 && { requestBody: content('application/json', schema) }),
    responses: {
      [route.status]: success(route),
      default: {
        ...REFUSAL,
        ...(route === VERIFY_ROUTE && textHeaders([ERROR_HEADER], "The problem's code")),
      },
    },
  }
}

function textHeaders(names: string[], description: string): object {
  return { headers: Object.fromEntries(names.map((name) => [name, { description, schema: TEXT }])) }
}

function success(route: Route): object {
  if (route === VERIFY_ROUTE) {
    const headers = textHeaders(Object.values(LOGIN_HEADERS), 'Percent-encoded, and absent if there is none')
    return { description: 'The visitor is logged in', ...headers }
  }
  if (route === EVENTS_ROUTE) {
    const description = 'Server-sent events: each id is a cursor, and each data a SessionEvent or MemberEvent'
    return { description, ...content('text/event-stream', TEXT) }
  }
  const { answer } = OPERATIONS[route.method]
  if (!answer) return { description: 'Done' }
  const hasVersion = answer.includes('Session') && (route.method === 'create' || route.headers.has('id'))
  const headers = { ETag: { description: 'The version, for If-Match', schema: TEXT } }
  return { description: answer, ...(hasVersion && { headers }), ...json(answer) }
}
