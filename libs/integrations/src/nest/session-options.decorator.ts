import { type CustomDecorator, type ExecutionContext, SetMetadata } from '@nestjs/common'

export interface SessionRouteOptions {
  /** False reads the session without extending it, so that polling does not keep it alive. */
  extend?: boolean
  /** What `SessionGuard` asks for: a `login` (the default), any live `session`, or `nothing`. */
  require?: 'login' | 'session' | 'nothing'
}

const ROUTE_OPTIONS = Symbol.for('sojourn.nest.routeOptions')

/** Sets options for a handler or a whole controller. Each option on a handler overrides the controller's. */
export function SessionOptions(options: SessionRouteOptions): CustomDecorator<symbol> {
  return SetMetadata(ROUTE_OPTIONS, options)
}

export function routeOptionsOf(context: ExecutionContext): SessionRouteOptions {
  return { ...optionsOn(context.getClass()), ...optionsOn(context.getHandler()) }
}

export function optionsOn(target: object): SessionRouteOptions | undefined {
  return Reflect.getMetadata(ROUTE_OPTIONS, target) as SessionRouteOptions | undefined
}
