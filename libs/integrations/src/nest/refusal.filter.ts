// For two kinds of handler, throwing is not enough to refuse a call. Kafka would redeliver an erased sender's event for
// ever, and block its partition. Nest 10 would leave a `@GrpcStreamCall()` open, with an unhandled rejection.
import { Catch, type ExceptionFilter } from '@nestjs/common'
import { type Observable, of } from 'rxjs'

const SETTLE = Symbol.for('sojourn.nest.settleRefusal')

/** Lets `@Catch` match any exception that was passed to `settleBy`, since its class must stay `RpcException`. */
class Settleable {
  static [Symbol.hasInstance](candidate: unknown): boolean {
    return SETTLE in Object(candidate)
  }
}

@Catch(Settleable)
class RefusalFilter implements ExceptionFilter {
  catch(refusal: { [SETTLE](): void }): Observable<undefined> {
    refusal[SETTLE]()
    return of(undefined)
  }
}

export const refusalFilter: object = new RefusalFilter()

export function settleBy(refusal: Error, settle: () => void): void {
  Object.defineProperty(refusal, SETTLE, { value: settle })
}
