import type { Caller, SessionNode } from '#engine'
import { failureOf } from '#host'
import type { Logger } from '#log'
import { answerBatch, callsIn, unknown } from './call-batch.js'
import { callerOf, type MessageContext, type Sender } from './message-context.js'

/** Returns undefined if no controller handles the pattern. */
export type ToController = (
  pattern: string,
  payload: unknown,
  context: MessageContext,
) => Promise<string> | undefined

/** Routes messages to controllers. A batch bypasses them, as Nest's guards and interceptors cost more than a read. */
export class Patterns {
  readonly errorJson = (error: unknown): string => JSON.stringify(failureOf(error, this.logger))

  constructor(
    private readonly node: Pick<SessionNode, 'authenticate' | 'budget' | 'call'>,
    private readonly logger: Logger,
    private readonly toController: ToController,
  ) {}

  async answer(pattern: unknown, payload: unknown, sender: Sender): Promise<string> {
    if (pattern === 'sojourn.batch') return this.batch(payload, sender)
    const answer = typeof pattern === 'string' && this.toController(pattern, payload, { sender })
    if (!answer) throw unknown('pattern', pattern)
    return answer
  }

  /** For a connection's early look at a large frame. A whole message is checked by `callerOf`. */
  authenticate(apiKey: string | undefined): Caller {
    return this.node.authenticate(apiKey)
  }

  private batch(payload: unknown, sender: Sender): Promise<string> {
    const { node, errorJson } = this
    const caller = callerOf(node, payload, sender)
    return answerBatch(callsIn(payload as Record<string, unknown>), {
      node,
      caller,
      gone: sender.gone,
      errorJson,
    })
  }
}
