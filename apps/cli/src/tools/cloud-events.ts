// The records of the feed topic. Other people's programs read them, so their shape is permanent.
import { isSecret, type Event, type EnrichedEvent } from '#domain'
import { iso, eventIdOf, type Views } from '#engine'
import { MAX_RECORD_BYTES, type NewRecord } from '#log'
import type { AuditEntry } from '#projections'

/** Marks structured mode in the Kafka binding of CloudEvents. */
const HEADERS = { 'content-type': 'application/cloudevents+json; charset=UTF-8' }
/** Leaves room for the key and the header. */
const MAX_VALUE_BYTES = MAX_RECORD_BYTES - 256

export interface FeedOptions {
  views: Views
  topicPrefix: string
  withValues: boolean
}

/** One record for each of a commit's events. */
export function* feedRecords(
  entry: AuditEntry,
  { views, topicPrefix, withValues }: FeedOptions,
): Generator<NewRecord> {
  const { handle, commit, events } = entry
  const key = Buffer.from(handle)
  const bare = { ...entry, events: events.map(withoutValues) }

  for (const [index, { event }] of events.entries()) {
    const context = JSON.stringify({
      specversion: '1.0',
      id: eventIdOf(commit.commitId, index),
      source: `/sojourn/${topicPrefix}/${commit.application}`,
      type: `sojourn.session.${event.type}`,
      subject: handle,
      time: iso(commit.at),
      datacontenttype: 'application/json',
    })
    const around = (data: string): Buffer => Buffer.from(`${context.slice(0, -1)},"data":${data}}`)
    const value = around(views.event(withValues ? entry : bare, index))
    // An oversized event is sent without values. The log would refuse it at every retry, blocking the partition.
    const fits = value.length <= MAX_VALUE_BYTES
    yield {
      key,
      value: fits ? value : around(views.event(bare, index, ',"tooLarge":true')),
      headers: HEADERS,
    }
  }
}

/** Removes the values of attributes and notes. Principals and timeouts stay, since no interceptor hides them. */
function withoutValues(enriched: EnrichedEvent): EnrichedEvent {
  const { event } = enriched
  if (!('name' in event)) return { ...enriched, attributes: undefined }
  // A secret value is kept: `Views` never shows it, but needs it in order to mark the event as `secret`.
  if (isSecret('value' in event ? event.value : enriched.previous)) return enriched
  return { ...enriched, event: { type: event.type, name: event.name } as Event, previous: undefined }
}
