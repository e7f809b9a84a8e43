// A span for each call, in an application that has set up OpenTelemetry.
import type { Span, SpanKind, SpanStatusCode, TracerProvider } from '@opentelemetry/api'
import { SojournError, type Method } from '#contract'

/**
 * Where `@opentelemetry/api` 1.x keeps the registered provider, so that all of its copies in a process share one.
 * Reading it there loads no package, works inside an application's bundle, and finds an SDK that starts late.
 */
const REGISTRY = Symbol.for('opentelemetry.js.api.1')
const shared = globalThis as { [REGISTRY]?: { trace?: TracerProvider } }

const CLIENT = 2 as SpanKind.CLIENT
const ERROR = 2 as SpanStatusCode.ERROR

/** Starts a child of the active span, or returns undefined if tracing is not set up. */
export function startSpan(method: Method): Span | undefined {
  const provider = shared[REGISTRY]?.trace
  // A listener polls for as long as it lives, which would add spans without end to the trace that started it.
  if (provider === undefined || method === 'events') return undefined
  const attributes = { 'rpc.system.name': 'sojourn', 'rpc.method': method }
  return provider.getTracer('sojourn').startSpan(`sojourn.${method}`, { kind: CLIENT, attributes })
}

/** Ends the span when the call settles. Records only an error's code, since its message can name an attribute. */
export function traced<T>(span: Span | undefined, answer: Promise<T>): Promise<T> {
  if (span === undefined) return answer
  return answer.then(
    (value) => {
      span.setAttribute('sojourn.outcome', 'OK').end()
      return value
    },
    (error: unknown) => {
      const code = error instanceof SojournError ? error.code : 'INTERNAL'
      span.setAttributes({ 'sojourn.outcome': code, 'error.type': code }).setStatus({ code: ERROR }).end()
      throw error
    },
  )
}
