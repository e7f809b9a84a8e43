import { setTimeout as sleep } from 'node:timers/promises'
import { Inject, Injectable, Logger } from '@nestjs/common'
import { DiscoveryService } from '@nestjs/core'
import { Handlers } from '#async'
import type { Sessions } from '#contract'
import type { Handler } from './event-handler.js'
import { EventListener } from './event-listener.js'
import { subscriptionsOf } from './on-session-event.decorator.js'
import { OPTIONS, SESSIONS, type SojournModuleOptions } from './sojourn.options.js'

type Methods = Record<string | symbol, Handler['handle']>

/** Finds the `@OnSessionEvent` methods, and runs one listener for each group of them. */
@Injectable()
export class SessionEventsExplorer {
  /**
   * Set while the listeners are stopping, and settles when they have stopped. A handler that awaits `app.close()`
   * outlasts `stop`, and its listener still needs the client to report the event as handled.
   */
  unfinished?: Promise<unknown>

  private readonly logger = new Logger('Sojourn')
  private listeners: EventListener[] = []
  private calls = new Handlers()

  constructor(
    @Inject(DiscoveryService) private readonly discovery: DiscoveryService,
    @Inject(SESSIONS) private readonly sessions: Sessions,
    @Inject(OPTIONS) private readonly options: SojournModuleOptions,
  ) {}

  /** Throws, which fails the start, if Sojourn refuses a stream, as for a missing scope. An outage only delays it. */
  async listen(): Promise<void> {
    if (this.listeners.length > 0) return
    const { listenTimeoutMs = 15_000 } = this.options
    this.calls = new Handlers()
    this.listeners = [...this.findHandlers()].map(
      ([group, list]) => new EventListener(this.sessions, group, list, this.calls),
    )
    const waiting = new AbortController()
    try {
      const listening = Promise.all(this.listeners.map(({ ready }) => ready))
      if (await Promise.race([listening, sleep(listenTimeoutMs, false, waiting)])) return
      this.logger.warn(`Not listening for session events after ${listenTimeoutMs} ms; still trying`)
    } catch (error) {
      await this.stop()
      throw error
    } finally {
      waiting.abort()
    }
  }

  deliver(): void {
    for (const listener of this.listeners) listener.start()
  }

  async stop(): Promise<void> {
    if (this.listeners.length === 0) return
    const stops = this.listeners.splice(0).map((listener) => listener.stop())
    this.unfinished = Promise.all(stops).finally(() => (this.unfinished = undefined))
    // `isShared`, because Nest 12 gives a second `app.close()` the first call's promise, without running the hooks.
    await this.calls.whenStopped(this.unfinished, { isShared: true })
    if (this.calls.isAbandoned && !this.calls.isCaller)
      this.logger.warn('Closing although a handler of session events has not returned')
  }

  private findHandlers(): Map<string | undefined, Handler[]> {
    const groups = new Map<string | undefined, Handler[]>()
    // One instance can be provided under several tokens.
    const seen = new Set<unknown>()
    for (const wrapper of [...this.discovery.getProviders(), ...this.discovery.getControllers()]) {
      const instance = wrapper.instance as Methods | null | undefined
      if (typeof instance !== 'object' || instance === null || seen.has(instance)) continue
      seen.add(instance)
      for (const subscription of subscriptionsOf(instance)) {
        const { method, types, group } = subscription
        const name = `${instance.constructor.name}.${String(method)}`
        if (!wrapper.isDependencyTreeStatic() || wrapper.isTransient) {
          throw new TypeError(`@OnSessionEvent needs a singleton, and the owner of ${name} is scoped`)
        }
        const handler: Handler = {
          name,
          types: new Set(types),
          handle: (event, delivery) => instance[method]!(event, delivery),
          onError: subscription.onError?.bind(instance),
        }
        groups.set(group, [...(groups.get(group) ?? []), handler])
      }
    }
    return groups
  }
}
