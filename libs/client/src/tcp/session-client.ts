import { CallingSessions, type Method } from '#contract'
import { Call } from './call.js'
import { Dispatcher } from './dispatcher.js'
import { type ClientSettings, parseOptions, type SessionClientOptions } from './options.js'

/**
 * `Sessions` over TCP. It connects at the first call, spreads calls over the nodes, and moves them to
 * another node when one fails. Make one for the whole process.
 */
export class SessionClient extends CallingSessions {
  // Truly private, so that logging a client, or a store that holds one, does not print the API key.
  readonly #settings: ClientSettings
  readonly #dispatcher: Dispatcher

  constructor(options: SessionClientOptions) {
    const settings = parseOptions(options)
    super(settings.cacheMegabytes * 1024 * 1024)
    this.#settings = settings
    this.#dispatcher = new Dispatcher(this.#settings)
  }

  protected call<T>(method: Method, request: object): Promise<T> {
    return new Promise<unknown>((resolve, reject) => {
      this.#dispatcher.submit(new Call(method, request, this.#settings, resolve, reject))
    }) as Promise<T>
  }

  protected disconnect(): Promise<void> {
    return this.#dispatcher.close()
  }
}
