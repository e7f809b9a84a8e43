import type { Request, RequestHandler } from 'express'
import type { SessionData } from 'express-session'
import { HeaderGate } from '../tracking/header-gate.js'
import type { StoreCore } from '../tracking/store-core.js'

/**
 * express-session lets the headers leave while it saves, so a browser can follow a redirect too early, and
 * a failed save is answered 200. This saves first, which leaves express-session nothing to send.
 */
export function holdHeaders(core: StoreCore<SessionData>): RequestHandler {
  return (request, response, next) => {
    if (!request.session) return next()
    const firstId = request.sessionID

    new HeaderGate(response, {
      commit: (ending) => {
        const saving = saveIfChanged(core, request, firstId)
        // Only express-session knows whether it stores an empty session, or destroys an unset one. If it
        // does, the headers stay in the socket until it has finished and ends the response.
        if (!saving && ending && core.find(request.session)?.handle === undefined) response.cork()
        return saving
      },
      failed: (error, gate) => {
        // Without an id, express-session neither tries again nor sets a cookie.
        Reflect.deleteProperty(request, 'sessionID')
        if (gate.ended) {
          gate.reopen()
          return next(error)
        }
        // The handler is still writing, and would write into an error handler's page.
        response.once('close', () => next(error))
        gate.answer(500, 'text/plain', 'The session could not be saved.')
      },
    })
    next()
  }
}

function saveIfChanged(
  core: StoreCore<SessionData>,
  request: Request,
  firstId: string,
): Promise<void> | undefined {
  const { session } = request
  if (!session) return undefined
  const stored = core.track(session.id, session)
  // A handler that saved by itself was told of the failure, and this response reports it.
  if (stored.failed && request.res!.statusCode >= 400) return undefined
  try {
    const regenerated = session.id !== firstId && stored.handle === undefined
    return regenerated || stored.saving || stored.changed ? stored.save() : undefined
  } catch {
    // A value that JSON cannot carry. Saving meets the same error, and fails the response with it.
    return stored.save()
  }
}
