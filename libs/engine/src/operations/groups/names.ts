import type { ConsumerGroup } from '#contract'

/** A consumer group's identity, as parsed from its id in the log. */
export interface GroupName extends Pick<ConsumerGroup, 'name' | 'kind'> {
  /** The group's id in the log. Its format is permanent. */
  id: string
  /** A projection's id does not include its application. The log stores that as the group's owner. */
  application?: string
}

/** One made-up group id of each kind, used to test whether the log permits describing such groups. */
export const SAMPLE_IDS = ['listeners.sample', 'projections.sample', 'relay']

/** The length suffix distinguishes application "a" with group "b.c" from application "a.b" with group "c". */
export function listenersId(application: string, group: string): string {
  return `listeners.${application}.${group}.${application.length}`
}

/** Returns undefined for the scavengers' group, which has no position, and for groups that are not Sojourn's. */
export function parseGroupId(id: string): GroupName | undefined {
  if (/^projections\.[\w.@-]+$/.test(id)) return { id, name: id, kind: 'projection' }
  const relay = /^relay(?:\.([\w.-]+))?$/.exec(id)
  if (relay) return { id, name: id, kind: 'relay', application: relay[1] }

  const [, both, digits] = /^listeners\.([\w.-]+)\.(\d+)$/.exec(id) ?? []
  const length = Number(digits)
  if (both?.[length] !== '.') return undefined
  return {
    id,
    name: `listeners.${both.slice(length + 1)}`,
    kind: 'listeners',
    application: both.slice(0, length),
  }
}

/** Resolves a group's name, as the given application sees it, to the group's id in the log. */
export function groupNamed(name: string, application: string): GroupName | undefined {
  const listeners = /^listeners\.(.+)$/.exec(name)?.[1]
  return parseGroupId(listeners === undefined ? name : listenersId(application, listeners))
}
