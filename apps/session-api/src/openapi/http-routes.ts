import { AdminController } from '../admin/admin.controller.js'
import { GroupsController } from '../admin/groups.controller.js'
import { AuditController } from '../audit/audit.controller.js'
import { routesOf, type Route } from '../calls/route.js'
import { EventStreamController } from '../events/event-stream.controller.js'
import { SessionsController } from '../sessions/sessions.controller.js'

/** Every route that is one call and one answer. */
export const ROUTES: Route[] = [
  SessionsController,
  AdminController,
  GroupsController,
  AuditController,
].flatMap(routesOf)

export const EVENTS_ROUTE: Route = routesOf(EventStreamController)[0]!
