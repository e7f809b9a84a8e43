import { RequestMethod, SetMetadata, type Type } from '@nestjs/common'
import { HTTP_CODE_METADATA, METHOD_METADATA, PATH_METADATA } from '@nestjs/common/constants.js'
import { z } from 'zod'
import { OPERATIONS, type Method } from '#contract'

type Schema = z.core.JSONSchema.JSONSchema

interface OperationSpec {
  /** The method whose request schema says which fields the route takes. */
  method: Method
  summary: string
  /** The fields that the route accepts, if fewer than the method's. */
  only?: string[]
}

interface RouteSpec extends OperationSpec {
  /** The name of its handler, which is its OpenAPI operation id. */
  name: string
  verb: string
  path: string
  status: number
}

/** A route, and where each of its request's fields goes in an HTTP request. */
export interface Route extends RouteSpec {
  /** Header names, by field. */
  headers: Map<string, string>
  query: Map<string, Schema>
  body: Map<string, Schema>
}

/** The fields that say how a call is made, and not what it does. */
export const OPTIONS = ['timeoutMs', 'consistency', 'withAttributes', 'elapsedMs']

const HEADERS: Record<string, string> = {
  id: 'Session-Id',
  commandId: 'Idempotency-Key',
  ifVersion: 'If-Match',
}
const OPERATION = 'sojourn:operation'
const routes = new Map<object, Route>()

/** Describes a handler's HTTP route, both for reading its requests and for the OpenAPI document. */
export function Operation(method: Method, summary: string, only?: string[]): MethodDecorator {
  return SetMetadata<string, OperationSpec>(OPERATION, { method, summary, only })
}

/** For a handler that has `@Operation`. */
export function routeOf(handler: { name: string }): Route {
  let route = routes.get(handler)
  if (!route) {
    const read = <T>(key: string): T => Reflect.getMetadata(key, handler) as T
    const verb = RequestMethod[read<RequestMethod>(METHOD_METADATA)]
    const status = read<number | undefined>(HTTP_CODE_METADATA) ?? (verb === 'POST' ? 201 : 200)
    const path = read<string>(PATH_METADATA)
    route = placeFields({ ...read<OperationSpec>(OPERATION), name: handler.name, verb, path, status })
    routes.set(handler, route)
  }
  return route
}

export function routesOf(controller: Type): Route[] {
  return Object.values(Object.getOwnPropertyDescriptors(controller.prototype as object))
    .map(({ value }) => value as { name: string })
    .filter((handler) => Reflect.hasMetadata(OPERATION, handler))
    .map(routeOf)
}

/** Fields with which `SessionClient` asks for shorter answers. */
const CLIENT_ONLY = ['copy', 'deadlineOnly']

function placeFields(spec: RouteSpec): Route {
  const route: Route = { ...spec, headers: new Map(), query: new Map(), body: new Map() }
  const { request, onlyInQuery = [], alsoInQuery = [] } = OPERATIONS[spec.method]
  const { properties = {} } = z.toJSONSchema(request, { io: 'input' })

  for (const [field, schema] of Object.entries(properties as Record<string, Schema>)) {
    if (
      CLIENT_ONLY.includes(field) ||
      spec.path.includes(`:${field}`) ||
      spec.only?.includes(field) === false
    )
      continue
    // `create` takes its id in the body, as no session has it yet. Other methods take it only in the header.
    const header = field === 'id' && spec.method === 'create' ? undefined : HEADERS[field]
    const hasBody = (spec.verb === 'POST' || spec.verb === 'PATCH') && !onlyInQuery.includes(field)
    if (header) route.headers.set(field, header)
    else if (hasBody) route.body.set(field, schema)
    if (!header && (!hasBody || OPTIONS.includes(field) || alsoInQuery.includes(field)))
      route.query.set(field, schema)
  }
  return route
}
