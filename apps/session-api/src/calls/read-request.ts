import { isUtf8 } from 'node:buffer'
import type { FastifyRequest } from 'fastify'
import { quote } from '#contract'
import { invalid, isObject, jsonOrText } from '#host'
import type { Route } from './route.js'

type Fields = Record<string, unknown>

export function apiKeyOf(request: FastifyRequest): string | undefined {
  return /^Bearer +(.+)$/is.exec(headerOf(request, 'authorization') ?? '')?.[1]
}

/** Merges the path, headers, query and body into one flat request object. The engine validates its values. */
export function readRequest(route: Route, request: FastifyRequest): Fields {
  const fields = readBody(route, request)
  for (const [name, value] of readQuery(route, request.url)) {
    if (name in fields) throw invalid(`field ${quote(name)} is in both the query and the body`)
    fields[name] = value
  }
  return Object.assign(fields, readHeaders(route, request), request.params)
}

/** Node reads a header's bytes as Latin-1, while most clients send UTF-8. */
export function headerOf({ headers }: FastifyRequest, name: string): string | undefined {
  const text = headers[name]?.toString()
  if (text === undefined || !/[\x80-\xff]/.test(text)) return text
  const bytes = Buffer.from(text, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : text
}

function readHeaders(route: Route, request: FastifyRequest): Fields {
  const fields: Fields = {}
  for (const [field, header] of route.headers) {
    const text = headerOf(request, header.toLowerCase())
    if (field === 'id' && !text) throw invalid('header "Session-Id" is missing')
    if (text !== undefined) fields[field] = field === 'ifVersion' ? versionIn(text) : text
  }
  // Refuse rather than ignore the precondition, which would make a change that the caller meant to be conditional.
  if (route.verb !== 'GET' && !route.headers.has('ifVersion') && 'if-match' in request.headers) {
    throw invalid('header "If-Match" applies only to PATCH /v1/session')
  }
  return fields
}

/** Accepts weak ETags too: a compressing proxy adds `W/`, but the version is still exact. */
function versionIn(ifMatch: string): number | undefined {
  if (ifMatch === '*') return undefined
  const digits = /^(?:W\/)?("?)(\d{1,15})\1$/.exec(ifMatch)?.[2]
  if (digits === undefined) throw invalid('header "If-Match" must be one ETag, such as "3"')
  return Number(digits)
}

function readBody(route: Route, { body, headers }: FastifyRequest): Fields {
  if (!Buffer.isBuffer(body) || body.length === 0) return {}
  if (!/^application\/json\s*(;|$)/i.test(headers['content-type'] ?? '')) {
    throw invalid('the Content-Type must be application/json')
  }
  if (!isUtf8(body)) throw invalid('the body is not UTF-8')

  let fields: unknown
  try {
    fields = JSON.parse(new TextDecoder().decode(body))
  } catch (error) {
    // Report only the position, since the rest of the parser's message quotes the body.
    throw invalid(`the body is not JSON${/ at position \d+/.exec((error as Error).message)?.[0] ?? ''}`)
  }
  if (!isObject(fields)) throw invalid('the body must be a JSON object')
  const unknown = Object.keys(fields).find((name) => !route.body.has(name))
  if (unknown !== undefined) throw unknownName(route, 'field', unknown)
  return fields
}

function readQuery(route: Route, url: string): Map<string, unknown> {
  const fields = new Map<string, unknown>()
  const start = url.indexOf('?')
  if (start < 0) return fields

  const query = new URLSearchParams(url.slice(start))
  for (const [name, text] of query) {
    const schema = route.query.get(name)
    if (!schema) throw unknownName(route, 'query parameter', name)
    if (name === 'type') {
      const earlier = (fields.get(name) ?? []) as string[]
      fields.set(name, [...new Set([...earlier, ...text.split(',').map((type) => type.trim())])])
    } else if (fields.has(name)) {
      throw invalid(`query parameter ${quote(name)} is given twice`)
    } else {
      const isText = name !== 'value' && !['number', 'integer', 'boolean'].includes(String(schema.type))
      fields.set(name, isText ? text : jsonOrText(text))
    }
  }
  return fields
}

function unknownName(route: Route, kind: string, name: string): Error {
  const header = route.headers.get(name)
  const place = header
    ? `the ${header} header`
    : route.body.has(name)
      ? 'the body'
      : route.query.has(name) && 'the query'
  return invalid(`unknown ${kind} ${quote(name)}${place ? `; it belongs in ${place}` : ''}`)
}
