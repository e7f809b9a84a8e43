import type { ExecutionContext } from '@nestjs/common'
import type { SessionRouteOptions } from '../request/requirement.js'

/** The key under which `@SessionOptions` records its options. */
export const SESSION_OPTIONS = Symbol.for('sojourn.nest.routeOptions')

export function routeOptionsOf(context: ExecutionContext): SessionRouteOptions {
  return { ...optionsOn(context.getClass()), ...optionsOn(context.getHandler()) }
}

export function optionsOn(target: object): SessionRouteOptions | undefined {
  return Reflect.getMetadata(SESSION_OPTIONS, target) as SessionRouteOptions | undefined
}
