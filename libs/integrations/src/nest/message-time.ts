import type { ArgumentsHost } from '@nestjs/common'
import { kafkaContextIn } from './kafka.js'

interface RabbitContext {
  getChannelRef(): unknown
  getMessage(): { properties?: { timestamp?: unknown; headers?: { timestamp_in_ms?: unknown } } }
}

/** AMQP counts seconds, but senders often give `Date.now()`. As seconds, this is over 3,000 years away. */
const LEAST_MILLISECONDS = 1e11

/** When the message was sent, in milliseconds, but no later than now. Undefined if its transport does not say. */
export function timeOfMessage(host: ArgumentsHost): number | undefined {
  const stamped = Number(kafkaContextIn(host)?.getMessage().timestamp ?? timeOnRabbit(host))
  return stamped > 0 ? Math.min(stamped, Date.now()) : undefined
}

/** The header is the broker's own stamp, if it is set to add one. */
function timeOnRabbit(host: ArgumentsHost): number | undefined {
  const context = host.getArgByIndex<Partial<RabbitContext> | undefined>(1)
  const properties = context?.getChannelRef && context.getMessage?.().properties
  const stamp = Number(properties?.headers?.timestamp_in_ms ?? properties?.timestamp)
  return stamp < LEAST_MILLISECONDS ? stamp * 1000 : stamp
}
