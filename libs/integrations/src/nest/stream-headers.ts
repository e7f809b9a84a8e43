// With any interceptor, Nest sends an event stream's headers without waiting for the handler, too early for the cookie
// of a session that the handler creates. So this holds the headers until the handler returns.
import { type CanActivate, type ExecutionContext, Req } from '@nestjs/common'
import { HttpExchange } from './http-exchange.js'
import { GUARDS, type HandlerMethod, prepend, ROUTE_PARAMETERS, wrapMethod } from './metadata.js'
import { slotOf } from './scope-slot.js'

/** How long to wait for the handler to start. It never does if a pipe fails or an interceptor responds instead. */
const START_MS = 1000

const holds = new WeakMap<object, (handling: unknown) => void>()

/** Starts the hold, and admits every request. A guard is the last thing that runs before the headers can be sent. */
const holdingGuard: CanActivate = {
  canActivate(context: ExecutionContext): boolean {
    const http = context.switchToHttp()
    const exchange = HttpExchange.of(http.getRequest<object>(), http.getResponse<object>())
    const handled = new Promise((resolve) => {
      const giveUp = (): void => void setTimeout(resolve, START_MS).unref()
      const timer = setTimeout(() => {
        const { opening, scope } = slotOf(exchange)
        if (opening && !scope) opening.then(giveUp, resolve)
        else resolve(undefined)
      }, START_MS).unref()
      holds.set(http.getRequest<object>(), (handling) => {
        clearTimeout(timer)
        resolve(handling)
      })
    })
    exchange.holdUntil(handled.then(nothing, nothing))
    return true
  },
}

export function holdHeadersFor(prototype: object, name: string): void {
  wrapMethod(prototype, name, (handler) => {
    const place = addRequestParameter(prototype, name)
    return function (...args) {
      const hold = holds.get(args[place] as object)
      const result = handler!.apply(this, hold ? args.slice(0, place) : args)
      hold?.(result)
      return result
    }
  })
  prepend(GUARDS, (prototype as Record<string, HandlerMethod>)[name]!, holdingGuard)
}

/** Makes Nest pass the request after the handler's own parameters, and returns its index. Pipes do not run on it. */
function addRequestParameter(prototype: object, name: string): number {
  const declared = (Reflect.getMetadata(ROUTE_PARAMETERS, prototype.constructor, name) ?? {}) as object
  const place = Math.max(-1, ...Object.values(declared).map(({ index }: { index: number }) => index)) + 1
  Req()(prototype, name, place)
  return place
}

function nothing(): void {}
