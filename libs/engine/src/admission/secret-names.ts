import { assertJson, assertValues, quote, SojournError, type Request } from '#contract'
import { secrecyOf, type Kind, type Policy } from '#domain'

/**
 * Refuses a request of the scope `admin` that would compare or write a secret, before it has changed any session.
 * Removing one needs no id, and is allowed.
 */
export function refuseSecrets(policy: Policy, request: Partial<Request<'amend'>>): void {
  const { attribute, value, set, increment, append, edit = [], notes = {} } = request
  assertValues(request)
  assertJson(value, () => 'field "value"')
  function refuse(kind: Kind, name: string, content: unknown, consequence: string): void {
    const secrecy = secrecyOf(policy, kind, name, JSON.stringify(content ?? null))
    if (!secrecy) return
    const why = secrecy === 'name' ? 'is secret' : 'is secret when it holds a credential, as this value does'
    throw new SojournError('INVALID_REQUEST', `${kind} ${quote(name)} ${why}, so ${consequence}`)
  }

  if (attribute !== undefined)
    refuse('attribute', attribute, value, 'sessions cannot be selected by its value')
  const needsId = "only the holder of a session's id can write it"
  for (const values of [set, increment, append])
    for (const [name, content] of Object.entries(values ?? {})) refuse('attribute', name, content, needsId)
  for (const { path, value, append } of edit) {
    const content = path.slice(1).reduceRight((inner, key) => ({ [key]: inner }), append ?? value)
    refuse('attribute', path[0]!, content, needsId)
  }
  for (const [name, content] of Object.entries(notes)) refuse('note', name, content, needsId)
}
