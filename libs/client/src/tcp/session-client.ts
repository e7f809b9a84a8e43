import type { Method } from '#contract'
import { BaseSessions } from '../base-sessions.js'
import { startSpan, traced } from '../tracing.js'
import { CallRunner } from './call-runner.js'
import { ClientCall } from './call.js'
import { parseOptions, type ClientSettings, type SessionClientOptions } from './options.js'

/**
 * `Sessions` over TCP. It connects at the first call, sends each call to a node that holds its session,
 * and moves calls to another node when one fails. Make one for the whole process.
 */
export class SessionClient extends BaseSessions {
  // `#` fields, so that logging a client, or a store that holds one, does not print the API key.
  readonly #settings: ClientSettings
  readonly #runner: CallRunner

  constructor(options: SessionClientOptions) {
    const settings = parseOptions(options)
    super(settings.cacheMegabytes * 1024 * 1024, settings.timeoutMs)
    this.#settings = settings
    this.#runner = new CallRunner(this.#settings)
  }

  protected call<T>(method: Method, request: object): Promise<T> {
    const span = startSpan(method)
    const answer = new Promise<unknown>((resolve, reject) => {
      this.#runner.submit(new ClientCall(method, request, this.#settings, resolve, reject))
    })
    return traced(span, answer as Promise<T>)
  }

  protected disconnect(): Promise<void> {
    return this.#runner.close()
  }
}
