import type { ServerResponse } from 'node:http'

type End = (...args: unknown[]) => unknown

/**
 * Runs `around` for the response's present `end`, which is the innermost, and for each `end` that middleware assigns
 * later. So it sees the handler's own call even where a wrapper, such as compression's, passes it on much later.
 */
export function interceptEnd(
  response: ServerResponse,
  around: (end: () => unknown, isInnermost: boolean) => unknown,
): void {
  const intercepted =
    (end: End, isInnermost: boolean): End =>
    (...args) =>
      around(() => end.apply(response, args), isInnermost)
  let current = intercepted(Reflect.get(response, 'end') as End, true)
  Object.defineProperty(response, 'end', {
    configurable: true,
    enumerable: true,
    get: () => current,
    set: (end: End) => void (current = intercepted(end, false)),
  })
}
