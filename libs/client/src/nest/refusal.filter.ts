// For two kinds of handler, throwing is not enough to refuse a call. Kafka would redeliver the event for ever, and
// block its partition. Nest 10 would leave a `@GrpcStreamCall()` open, with an unhandled rejection.
import { type ArgumentsHost, Catch, type ExceptionFilter, Logger } from '@nestjs/common'
import { type Observable, of } from 'rxjs'

const SETTLE = Symbol.for('sojourn.nest.settleRefusal')

interface KafkaContext {
  getTopic(): string
  getPartition(): number
  getMessage(): { offset: string }
}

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

/** Makes Kafka skip the refused event. An ended session never comes back, so a retry would be refused too. */
export function skipIfOnKafka(refusal: Error, host: ArgumentsHost): void {
  const context = host.getArgByIndex<KafkaContext | undefined>(1)
  if (!context?.getPartition) return
  const place = `${context.getTopic()}[${context.getPartition()}]@${context.getMessage().offset}`
  settleBy(refusal, () =>
    new Logger('Sojourn').warn(`Skipped the event at ${place}: its session was refused`),
  )
}
