import type { Caller, SessionNode } from '#engine'
import { failureOf } from '#host'
import type { Logger } from '#log'
import { CallBatch, callsIn, unknown } from './call-batch.js'
import { callerOf, type MessageContext, type Sender } from './message-context.js'

/** Gives undefined if no controller has the pattern. */
export type ToController = (
  pattern: string,
  payload: unknown,
  context: MessageContext,
) => Promise<string> | undefined

/**
 * Sends a message to its controller. Only a batch goes straight to the engine: guards and interceptors would cost more than a read does.
 */
export class Patterns {
  readonly errorJson = (error: unknown): string => JSON.stringify(failureOf(error, this.logger))

  constructor(
    private readonly node: Pick<SessionNode, 'authenticate' | 'budget' | 'start'>,
    private readonly logger: Logger,
    private readonly toController: ToController,
  ) {}

  async answer(pattern: unknown, payload: unknown, sender: Sender, bare?: unknown): Promise<string> {
    if (pattern === 'sojourn.batch') return this.batch(payload, sender, bare)
    const answer = typeof pattern === 'string' && this.toController(pattern, payload, { sender })
    if (!answer) throw unknown('pattern', pattern)
    return answer
  }

  authenticate(apiKey: string | undefined): Caller {
    return this.node.authenticate(apiKey)
  }

  private batch(payload: unknown, sender: Sender, bare: unknown): Promise<string> {
    return new Promise((resolve) => {
      const batch = new CallBatch(this.node, callerOf(this.node, payload, sender), this.errorJson, resolve)
      batch.start(callsIn(payload as Record<string, unknown>, bare), sender.gone)
    })
  }
}
