import { MAX_RECORD_BYTES, type TopicSpec } from '../log.js'

/** Kafka's default, which holds the largest batch that Sojourn writes. */
const MAX_MESSAGE_BYTES = 1_048_588
const NEEDED_MESSAGE_BYTES = MAX_RECORD_BYTES + 1024
/** Trimmed records leave the disk only with their segment. */
const SEGMENT_MS = 24 * 3600 * 1000
const MIN_SEGMENT_MS = 10 * 60 * 1000

export const MIN_IN_SYNC = 'min.insync.replicas'
const UNCLEAN = 'unclean.leader.election.enable'
const RETENTION = ['retention.ms', 'retention.bytes']

export type Settings = Record<string, string | undefined>

/** A topic's settings as a broker reports them. */
export interface Described {
  values: Settings
  /** The settings that are inherited from the broker's defaults. */
  inherited: Set<string>
}

interface Rule {
  name: string
  wanted: string
  harm: string
  isFine: (value: string) => boolean
}

/** What a topic must have, or it would lose records or refuse Sojourn's. */
function rulesFor({ retentionMs }: TopicSpec): Rule[] {
  return [
    {
      name: 'cleanup.policy',
      wanted: 'delete',
      harm: 'lets Kafka compact it',
      isFine: (policy) => !policy.includes('compact'),
    },
    ...(retentionMs === undefined ? RETENTION : []).map((name) => ({
      name,
      wanted: '-1',
      harm: 'lets Kafka delete records that are still needed',
      isFine: (limit: string) => Number(limit) < 0,
    })),
    {
      name: 'max.message.bytes',
      wanted: String(MAX_MESSAGE_BYTES),
      harm: 'is too small',
      isFine: (bytes) => Number(bytes) >= NEEDED_MESSAGE_BYTES,
    },
    {
      name: 'warpstream.topic.type',
      wanted: 'classic',
      harm: 'acknowledges a write before it has an offset',
      isFine: (type) => type !== 'lightning',
    },
  ]
}

/**
 * The settings to create a topic with, in the order to try them on a cluster that refuses some: (1) all of Sojourn's,
 * (2) retention plus the settings that would be unsafe to inherit, (3) only those that would be unsafe to inherit.
 */
export function settingsToTry(spec: TopicSpec, minInSync: number, defaults: Settings): Settings[] {
  const mended = Object.fromEntries(brokenRules(spec, defaults).map(({ name, wanted }) => [name, wanted]))
  const all: Settings = {
    ...mended,
    'cleanup.policy': 'delete',
    'retention.ms': String(spec.retentionMs ?? -1),
    'retention.bytes': '-1',
    'segment.ms': String(Math.max(MIN_SEGMENT_MS, Math.min(SEGMENT_MS, spec.retentionMs ?? Infinity))),
    'max.message.bytes': String(MAX_MESSAGE_BYTES),
    'compression.type': 'producer',
    [UNCLEAN]: 'false',
    [MIN_IN_SYNC]: String(minInSync),
  }
  const needed = [
    ...Object.keys(leastSettings(spec)),
    ...Object.keys(mended),
    ...(defaults[UNCLEAN] === 'true' ? [UNCLEAN] : []),
    ...(Number(defaults[MIN_IN_SYNC] ?? 1) === minInSync ? [] : [MIN_IN_SYNC]),
  ]
  const only = (names: string[]): Settings => Object.fromEntries(names.map((name) => [name, all[name]]))
  return [all, only([...RETENTION, ...needed]), only(needed)]
}

/** Retention is always set on the topic, since Kafka's default of a week would delete live sessions. */
export const leastSettings = ({ retentionMs }: TopicSpec): Settings =>
  retentionMs === undefined ? { 'retention.ms': '-1' } : {}

const brokenRules = (spec: TopicSpec, values: Settings): Rule[] =>
  rulesFor(spec).filter(({ name, isFine }) => values[name] !== undefined && !isFine(values[name]))

const howToSet = (topic: string, changes: string[]): string =>
  `kafka-configs.sh --bootstrap-server <broker> --alter --topic ${topic} --add-config ${changes.join(',')}`

/** Why a topic must not be used as it is, and how to change that. */
export function faultOf(topic: string, spec: TopicSpec, { values }: Described): string | undefined {
  const broken = brokenRules(spec, values)
  if (broken.length === 0) return undefined
  const problems = broken.map(({ name, harm }) => `${name}=${values[name]} ${harm}`)
  const changes = broken.map(({ name, wanted }) => `${name}=${wanted}`)
  return `${problems.join('; ')}. Change it with: ${howToSet(topic, changes)}`
}

/** Warnings about settings that are safe now, but could lose records later. */
export function risksOf(topic: string, spec: TopicSpec, { values, inherited }: Described): string[] {
  const risks: string[] = []
  if (values[UNCLEAN] === 'true') risks.push(`${UNCLEAN} is on, so a failover can lose acknowledged writes`)
  const unpinned = spec.retentionMs === undefined ? RETENTION.filter((name) => inherited.has(name)) : []
  if (unpinned.length > 0) {
    const changes = unpinned.map((name) => `${name}=-1`)
    risks.push(
      `The topic's retention is only inherited, so a change to the brokers' defaults would delete sessions. Set it with: ${howToSet(topic, changes)}`,
    )
  }
  return risks
}

/** Explains why a topic could lose or refuse writes when one broker fails, if it could. */
export function weaknessOf(replicas: number, { values }: Described): string | undefined {
  const minInSync = Number(values[MIN_IN_SYNC] ?? NaN)
  const count = `${replicas} ${replicas === 1 ? 'replica' : 'replicas'}`
  if (replicas < minInSync) return `${count} and ${MIN_IN_SYNC}=${minInSync}, which cannot be met`
  if (replicas === 1) return `${count}, so acknowledged writes are lost with one broker's disk`
  if (minInSync < 2) return `${count} and ${MIN_IN_SYNC}=1, so a write can be acknowledged by a single broker`
  return replicas < 3 ? `${count}, so writes stop while one broker is down` : undefined
}
