// What Nest's decorators record about a handler. The keys are written out, because most belong to optional packages.

export const GUARDS = '__guards__'
export const INTERCEPTORS = '__interceptors__'
export const FILTERS = '__exceptionFilters__'
export const ROUTE_PARAMETERS = '__routeArguments__'

/** Marks a handler that has a `@CurrentSession()` parameter. */
export const TAKES_SESSION = Symbol.for('sojourn.nest.takesSession')

/**
 * - `route`: answers an HTTP request, and `sse` does so with an event stream.
 * - `event`: takes a microservice message that has no answer.
 * - `message`: any other microservice message, a socket's message, or a GraphQL field.
 * - `grpcCall`: receives a gRPC call object, and manages the call itself.
 */
export type HandlerKind = 'route' | 'sse' | 'event' | 'message' | 'grpcCall'

const EVENT_HANDLER = 2

/** Returns undefined if the method is not a handler. */
export function kindOf(method: object): HandlerKind | undefined {
  const has = (key: string): boolean => Reflect.hasMetadata(key, method)
  if (has('__sse__') || has('sse')) return 'sse'
  if (has('path') && has('method')) return 'route'
  if (isEventHandler(method)) return 'event'
  const patterns = patternsOf(method) as ({ streaming?: string } | null)[]
  if (patterns.some((pattern) => pattern?.streaming === 'pt_stream')) return 'grpcCall'
  const isMessage = patterns.length > 0 || has('websockets:message_mapping') || has('graphql:resolver_type')
  return isMessage ? 'message' : undefined
}

export function isEventHandler(method: object): boolean {
  return Reflect.getMetadata('microservices:handler_type', method) === EVENT_HANDLER
}

export function patternsOf(method: object): unknown[] {
  return listOf('microservices:pattern', method)
}

export function isGateway(type: object): boolean {
  return Reflect.hasMetadata('websockets:is_gateway', type)
}

export function listOf<T = unknown>(key: string, target: object): T[] {
  const value = (Reflect.getMetadata(key, target) as T | T[] | undefined) ?? []
  return Array.isArray(value) ? value : [value]
}

/** Puts an enhancer ahead of the others on a class or a method, unless it is there already. */
export function prepend(key: string, target: object, enhancer: object): void {
  const others = listOf(key, target)
  if (!others.includes(enhancer)) Reflect.defineMetadata(key, [enhancer, ...others], target)
}

/** Puts an enhancer behind the others. Nest tries the filters of a handler from the last to the first. */
export function append(key: string, target: object, enhancer: object): void {
  const others = listOf(key, target)
  if (!others.includes(enhancer)) Reflect.defineMetadata(key, [...others, enhancer], target)
}

export type HandlerMethod = (this: object, ...args: unknown[]) => unknown

const wrappers = new WeakSet<HandlerMethod>()

/** Wraps a method, unless it is wrapped already. The wrapper keeps the method's name and decorator metadata. */
export function wrapMethod(
  prototype: object,
  name: string,
  wrap: (method?: HandlerMethod) => HandlerMethod,
): void {
  const method = (prototype as Record<string, HandlerMethod | undefined>)[name]
  if (method && wrappers.has(method)) return
  const wrapper = Object.defineProperty(wrap(method), 'name', { value: name })
  for (const key of method ? (Reflect.getMetadataKeys(method) as unknown[]) : [])
    Reflect.defineMetadata(key, Reflect.getMetadata(key, method!), wrapper)
  wrappers.add(wrapper)
  Object.defineProperty(prototype, name, { value: wrapper, configurable: true, writable: true })
}
