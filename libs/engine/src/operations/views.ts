// Answers are built as JSON text, so that a stored value goes into one without being parsed.
import { ifReadable, type InterceptorStack } from '#codec'
import {
  eraseSession,
  expiresAt,
  isErased,
  isSecret,
  kindOf,
  secretNames,
  type EnrichedEvent,
  type Kind,
  type Session,
  type Step,
  type Value,
} from '#domain'
import type { AuditEntry } from '#projections'
import { iso } from '../iso.js'

const json = JSON.stringify
const SECRET_NAMES = { attribute: 'secretAttributes', note: 'secretNotes' }

export class Views {
  constructor(private readonly stack: InterceptorStack) {}

  /**
   * `extra` is JSON text with more properties, each preceded by a comma. Secrets are decrypted with the
   * session's `id`. Without `id`, only their names are listed. Throws `UnreadableValue`.
   */
  session(session: Session, withAttributes = true, extra = '', id?: string): string {
    const { handle } = session
    const attributes = withAttributes
      ? this.valuesAndSecrets(handle, 'attribute', session.attributes, id)
      : '{}'
    const notes = withAttributes ? this.valuesAndSecrets(handle, 'note', session.notes, id) : '{}'
    return (
      `{"handle":"${handle}","version":${session.version},"principal":${json(session.principal)},"authType":${json(session.authType)}` +
      `,"authenticatedAt":${timeOrNull(session.authenticatedAt)},"attributes":${attributes},"notes":${notes},"isNew":${session.isNew},"createdAt":"${iso(session.createdAt)}"` +
      `,"accessedAt":"${iso(session.accessedAt)}","lastAccessedAt":"${iso(session.lastAccessedAt)}"` +
      `,"expiresAt":${timeOrNull(expiresAt(session))},"maxInactiveSeconds":${session.maxInactiveSeconds}` +
      `,"maxLifetimeSeconds":${session.maxLifetimeSeconds}${extra}}`
    )
  }

  deadline(session: Session): string {
    const { isNew, accessedAt, maxInactiveSeconds } = session
    return `{"isNew":${isNew},"accessedAt":${accessedAt},"expiresAt":${expiresAt(session)},"maxInactiveSeconds":${maxInactiveSeconds}}`
  }

  inspected(session: Session, resident: boolean, withAttributes = true, extra = ''): string {
    return this.session(
      session,
      withAttributes,
      `,"passivated":${session.passivated},"resident":${resident}${extra}`,
    )
  }

  /** One session that cannot be read must not hide the rest of a listing. */
  listed(session: Session, resident: boolean, withAttributes?: boolean): string {
    return (
      ifReadable(() => this.inspected(session, resident, withAttributes)) ??
      this.inspected(session, resident, false, ',"unreadable":true')
    )
  }

  /** A projection that lacks the encryption keys still gets every event, and the session without its values. */
  projected(session: Session, erased = false): string {
    if (erased) return this.session(eraseSession(session), false, ',"erased":true')
    return ifReadable(() => this.session(session)) ?? this.session(session, false, ',"unreadable":true')
  }

  event({ handle, commit, events, expiredAt }: AuditEntry, index: number, extra = ''): string {
    const enriched = events[index]!
    if (expiredAt !== undefined && enriched.event.type === 'expired')
      extra += `,"expiredAt":"${iso(expiredAt)}"`
    return (
      `{"eventId":${json(eventIdOf(commit.commitId, index))},"handle":"${handle}","seq":${commit.seq},"version":${enriched.version}` +
      `,"at":"${iso(commit.at)}","type":"${enriched.event.type}","application":${json(commit.application)},"principal":${json(enriched.principal)}` +
      `${cause(enriched, commit.steps[enriched.step]!)}${isErased(commit) ? erasedDetails(enriched) : this.details(handle, enriched)}${extra}}`
    )
  }

  /** Without the session's `id`, secrets are left out. */
  values(handle: string, kind: Kind, values: ReadonlyMap<string, Value>, id?: string): string {
    let members = ''
    values.forEach((value, name) => {
      if (id === undefined && isSecret(value)) return
      members += `${members && ','}${json(name)}:${this.stack.open(handle, kind, name, value, id)}`
    })
    return `{${members}}`
  }

  /** The JSON value of `attributes` or `notes`, followed by a property that names any omitted secrets. */
  private valuesAndSecrets(
    handle: string,
    kind: Kind,
    values: ReadonlyMap<string, Value>,
    id?: string,
  ): string {
    const shown = this.values(handle, kind, values, id)
    if (id !== undefined) return shown
    const names = secretNames(values)
    return names.length === 0 ? shown : `${shown},"${SECRET_NAMES[kind]}":${json(names)}`
  }

  private details(handle: string, enriched: EnrichedEvent): string {
    return (
      plainDetails(enriched) +
      (ifReadable(() => this.sealedDetails(handle, enriched)) ?? ',"unreadable":true')
    )
  }

  private sealedDetails(handle: string, { event, previous, attributes }: EnrichedEvent): string {
    if (attributes) return `,"attributes":${this.valuesAndSecrets(handle, 'attribute', attributes)}`
    const member = (key: string, value: Value | undefined): string =>
      value === undefined
        ? ''
        : `,"${key}":${this.stack.open(handle, kindOf(event), 'name' in event ? event.name : '', value)}`
    const value = 'value' in event ? event.value : undefined
    // Omit `previous` too: it may be the same secret in plain text, from before the policy declared it secret.
    if (isSecret(value)) return ',"secret":true'
    return member('value', value) + (isSecret(previous) ? ',"secret":true' : member('previous', previous))
  }
}

function timeOrNull(ms: number | null): string {
  return ms === null ? 'null' : `"${iso(ms)}"`
}

/** A commit's id is unique, and stays with it through backup and restore. */
export function eventIdOf(commitId: string, index: number): string {
  return `${commitId}.${index}`
}

/** Which API key caused the event. An erasure keeps this, since it does not identify the user. */
function cause({ event }: EnrichedEvent, { actor, amended }: Step): string {
  if (event.type === 'expired') return ''
  return `,"actor":${json(event.type === 'erased' ? event.actor : actor)}${amended ? ',"amended":true' : ''}`
}

/** Keeps only why a session ended. */
function erasedDetails(enriched: EnrichedEvent): string {
  return `${'reason' in enriched.event ? plainDetails(enriched) : ''},"erased":true`
}

function plainDetails({ event }: EnrichedEvent): string {
  switch (event.type) {
    case 'created':
      return event.replaces ? `,"replaces":${json(event.replaces.handle)}` : ''
    case 'principalChanged':
      return `,"value":${json(event.principal)},"authType":${json(event.authType)}`
    case 'timeoutChanged':
      return `,"value":${event.maxInactiveSeconds}`
    case 'invalidated':
    case 'expired':
      return `,"reason":${json(event.reason)}`
    default:
      return 'name' in event ? `,"name":${json(event.name)}` : ''
  }
}
