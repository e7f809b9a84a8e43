import { applyDecorators, type CustomDecorator, SetMetadata, UseGuards } from '@nestjs/common'
import {
  asksForStepUp,
  checkRouteOptions,
  ROUTE_OPTIONS,
  type SessionRouteOptions,
} from '../request/requirement.js'
import { SESSION_OPTIONS } from './route-options.js'
import { SessionGuard } from './session.guard.js'

/**
 * Sets options for a handler or a whole controller. Each option on a handler overrides the controller's. `require` is
 * for `SessionGuard`, and its default is `login`. A step-up brings the guard along, so that it cannot be left unchecked.
 */
export function SessionOptions(given: SessionRouteOptions): CustomDecorator<symbol> {
  const options = checkRouteOptions('@SessionOptions', ROUTE_OPTIONS, given)
  const guards = asksForStepUp(options) ? [UseGuards(SessionGuard)] : []
  return Object.assign(applyDecorators(SetMetadata(SESSION_OPTIONS, options), ...guards), {
    KEY: SESSION_OPTIONS,
  })
}
