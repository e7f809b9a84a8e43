/** Turns Kafka's errors into messages that say what to change. */
import { AccessDenied, type KafkaLogOptions } from '../log.js'
import { errorType } from './kafkajs.js'

export type Operation = 'Read' | 'Write' | 'Create' | 'Delete' | 'Describe' | 'DescribeConfigs'

/**
 * Names the missing ACL in an authorization error. Kafka never says which it is, but each request needs just one.
 * Returns undefined for any other error.
 */
export function denial(
  cause: unknown,
  operation: Operation,
  resources: { topic: string; group?: string },
): AccessDenied | undefined {
  const type = errorType(cause)
  if (!type?.endsWith('_AUTHORIZATION_FAILED')) return undefined
  const resource = type.startsWith('GROUP') ? `group ${resources.group}` : `topic ${resources.topic}`
  return new AccessDenied(`Kafka denies this user ${operation} on ${resource} (${type}). Grant that ACL.`, {
    cause,
  })
}

/** What to check after an error with this message, if it is a failure of TLS or SASL. */
export function securityAdvice(message: string, { sasl }: KafkaLogOptions): string | undefined {
  if (/SASL/.test(message)) {
    return sasl?.mechanism === 'oauthbearer'
      ? 'Check the SASL mechanism and the kafkaOauth settings.'
      : 'Check the SASL mechanism, user name and password.'
  }
  return /certificate|PEM/i.test(message)
    ? "Check the TLS certificates: the setting kafkaCa must hold the authority that signed the broker's."
    : undefined
}

/** What to check when no broker answers at the start. */
export function connectionAdvice(message: string, options: KafkaLogOptions): string {
  const state = (setting: unknown): string => (setting ? 'on' : 'off')
  return (
    securityAdvice(message, options) ??
    (/ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UNREACH|host:port/.test(message)
      ? 'Check the addresses, and that Kafka is running.'
      : `Check that Kafka is running, and that its listener expects TLS ${state(options.tls)} and SASL ${state(options.sasl)}.`)
  )
}
