import type { ArgumentsHost } from '@nestjs/common'
import { logger } from './exceptions.js'
import { kafkaContextIn, placeOf } from './kafka.js'
import { settleBy } from './refusal.filter.js'

const EXPLANATIONS = {
  noSecret: 'it has a ticket, and this application has no secret: set the option "ticketSecret"',
  unknownSecret:
    'its ticket was sealed with an unknown secret, or altered: add the sender\'s to "ticketSecret"',
  unknownFormat: 'its ticket is damaged, or was sealed by a later release of Sojourn',
  expired: 'its ticket had expired at the time of the message',
  madeAfterEnd: 'its ticket was made long after its session had ended',
  noSession: 'it has no ticket, and no id of a live session',
  noPrincipal: 'its session had no principal',
  stepUpRequired: 'its login was too old at the time of the message, or of another type',
  noHistory:
    "its session is not in Sojourn's history, which is too short, turned off, or another application's",
  unknownUser: 'its session has had two users, and its ticket does not say which of them it was made for',
  erased: 'its sender has been erased',
}

export type EventRefusalReason = keyof typeof EXPLANATIONS

/** What `getError()` returns on the `RpcException` of an event that cannot be admitted. */
export interface EventRefusal {
  statusCode: 401
  code: 'EVENT_REFUSED'
  reason: EventRefusalReason
  message: string
}

/**
 * Returns the exception for an event that cannot be admitted, and logs it, since no caller hears it. Kafka delivers
 * the event again unless a filter handles the exception. That of an erased sender reaches no filter, and is skipped.
 */
export async function refuseEvent(host: ArgumentsHost, reason: EventRefusalReason): Promise<Error> {
  const { RpcException } = await import('@nestjs/microservices')
  const kafka = kafkaContextIn(host)
  const event = kafka ? `the event at ${placeOf(kafka)}` : 'an event'
  const message = `Refused ${event}: ${EXPLANATIONS[reason]} (${reason})`
  const body: EventRefusal = { statusCode: 401, code: 'EVENT_REFUSED', reason, message }
  const refusal = new RpcException(body)
  if (kafka && reason === 'erased')
    settleBy(refusal, () => logger.warn(`Skipped ${event}: ${EXPLANATIONS[reason]}`))
  else logger.error(message)
  return refusal
}

export function logUnsavedEvent(host: ArgumentsHost): void {
  const kafka = kafkaContextIn(host)
  const event = kafka ? `The event at ${placeOf(kafka)}` : 'An event'
  logger.warn(`${event} changed a session that has ended. The changes were not saved.`)
}
