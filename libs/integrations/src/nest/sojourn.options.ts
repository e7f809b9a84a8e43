import type { ConfigurableModuleAsyncOptions, ExecutionContext } from '@nestjs/common'
import type { Sessions } from '#contract'
import type { TestNodeSettings } from '#testing'
import type { Behaviour, SessionsSource } from '../request/options.js'

/** Injects the `Sessions` that the module uses. */
export const SESSIONS = Symbol.for('sojourn.nest.sessions')

export const OPTIONS = Symbol.for('sojourn.nest.options')

interface ModuleBehaviour extends Behaviour {
  /** Extracts the id or ticket from a microservice message. Default: gRPC metadata, or the payload's `sessionId`. */
  sessionIdOf?: (context: ExecutionContext) => unknown
  /** How long startup waits for `@OnSessionEvent` handlers to be listening. Default: 15,000. */
  listenTimeoutMs?: number
}

export type SojournModuleOptions = ModuleBehaviour & SessionsSource

/** Implemented by the class that you give as `useClass` or `useExisting`. */
export interface SojournOptionsFactory {
  create(): SojournModuleOptions | Promise<SojournModuleOptions>
}

export type SojournModuleAsyncOptions = ConfigurableModuleAsyncOptions<SojournModuleOptions>

export interface SojournTestingOptions extends ModuleBehaviour {
  /** The settings of the node in memory. */
  node?: TestNodeSettings
  /** Used in place of a new test node, so that several applications can share one node. You must close it. */
  sessions?: Sessions
}
