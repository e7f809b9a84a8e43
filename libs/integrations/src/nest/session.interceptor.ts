import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common'
import {
  catchError,
  concatMap,
  concatWith,
  defer,
  finalize,
  ignoreElements,
  type Observable,
  Subject,
  takeUntil,
} from 'rxjs'
import type { SojournError } from '#contract'
import { isSessionFailure } from '../request/failures.js'
import type { Scope } from '../request/scope.js'
import { invocationOf } from './invocation.js'
import { rethrow } from './exceptions.js'
import { isEventHandler } from './metadata.js'
import { type ScopeSlot, slotOf } from './scope-slot.js'

const intercepted = new WeakSet<ExecutionContext>()

/**
 * Commits before passing on each value, so that a failed commit reaches the exception filters instead of the value. A
 * handler that throws has its changes committed too: it may have counted a failed login, or logged the user out. This
 * interceptor loads no session itself. It commits whichever session is loaded before it or inside it.
 */
export const sessionInterceptor: NestInterceptor = {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    // This may be on both the class and the method. Both get the same context, and only the outer one commits.
    const slot = intercepted.has(context) ? undefined : slotIn(context)
    return slot ? defer(() => committing(context, slot, next)) : next.handle()
  },
}

/** Returns undefined for a kind of handler that cannot have a session, which fails only if it asks for one. */
function slotIn(context: ExecutionContext): ScopeSlot | undefined {
  try {
    return slotOf(invocationOf(context).key)
  } catch {
    return undefined
  }
}

function committing(context: ExecutionContext, slot: ScopeSlot, next: CallHandler): Observable<unknown> {
  const sessionEnded = new Subject<never>()
  const cutOff = (cause: SojournError): void => {
    // An event handler has no caller to notify. If cut off, it would keep running while the next event was delivered.
    if (isEventHandler(context.getHandler())) return
    rethrow(context, cause).catch((error) => sessionEnded.error(error))
  }
  const commit = async <T>(value?: T): Promise<T | undefined> => {
    await slot.scope?.commit()?.catch((error) => rethrow(context, error))
    return value
  }

  intercepted.add(context)
  let release: (() => void) | undefined
  const intercept = (scope: Scope): void => void (release = scope.intercept(cutOff))
  if (slot.scope) intercept(slot.scope)
  else slot.interceptors.add(intercept)

  return next.handle().pipe(
    catchError((error: Error) =>
      commit().then(() => (isSessionFailure(error) ? rethrow(context, error) : Promise.reject(error))),
    ),
    concatMap((value: unknown) => commit(value)),
    concatWith(defer(commit).pipe(ignoreElements())),
    takeUntil(sessionEnded),
    finalize(() => {
      intercepted.delete(context)
      slot.interceptors.delete(intercept)
      release?.()
    }),
  )
}
