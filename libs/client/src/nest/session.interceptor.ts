import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common'
import { catchError, concatMap, concatWith, defer, finalize, ignoreElements, type Observable } from 'rxjs'
import { rethrow } from './exceptions.js'
import { type Scope, scopes } from './scope.js'
import { SessionLoader } from './session-loader.service.js'

/** Loads the session of a handler that has a `@CurrentSession()` parameter. */
@Injectable()
export class SessionInterceptor implements NestInterceptor {
  constructor(@Inject(SessionLoader) private readonly loader: SessionLoader) {}

  async intercept(context: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    await this.loader.load(context)
    return committing(context, scopes.find(context)!, next)
  }
}

/** Looks after a session that a guard has loaded, and loads none itself. */
@Injectable()
export class GuardedSessionInterceptor implements NestInterceptor {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const scope = scopes.find(context)
    return scope ? committing(context, scope, next) : next.handle()
  }
}

/**
 * Commits before each value goes on, so that a failure reaches the exception filters in its place. A handler
 * that throws has its changes committed too: it may have counted a failed login, or logged the user out.
 */
function committing(context: ExecutionContext, scope: Scope, next: CallHandler): Observable<unknown> {
  if (scope.intercepted) return next.handle()
  scope.intercepted = true
  const { session, keepAlive } = scope
  const commit = async <T>(value?: T): Promise<T | undefined> => {
    await session.commit()?.catch((error) => rethrow(context, error))
    return value
  }
  return defer(() => {
    const release = keepAlive?.hold()
    return next.handle().pipe(
      catchError((error: Error) => commit().then(() => Promise.reject(error))),
      concatMap((value: unknown) => commit(value)),
      concatWith(defer(commit).pipe(ignoreElements())),
      finalize(() => release?.()),
    )
  })
}
