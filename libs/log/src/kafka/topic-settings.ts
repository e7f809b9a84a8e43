import { LogMisconfigured, MAX_RECORD_BYTES, type Logger, type TopicSpec } from '../log.js'

/** Kafka's default, which holds the largest batch that Sojourn writes. */
const MAX_MESSAGE_BYTES = 1_048_588
const NEEDED_MESSAGE_BYTES = MAX_RECORD_BYTES + 1024
/** Trimmed records leave the disk only with their segment. */
const SEGMENT_MS = 24 * 3600 * 1000
const MIN_SEGMENT_MS = 10 * 60 * 1000

export function settingsFor({ retentionMs }: TopicSpec, replicas: number): { name: string; value: string }[] {
  return Object.entries({
    'cleanup.policy': 'delete',
    'retention.ms': retentionMs ?? -1,
    'retention.bytes': -1,
    'segment.ms': Math.max(MIN_SEGMENT_MS, Math.min(SEGMENT_MS, retentionMs ?? Infinity)),
    'max.message.bytes': MAX_MESSAGE_BYTES,
    'compression.type': 'producer',
    'unclean.leader.election.enable': false,
    'min.insync.replicas': replicas >= 3 ? 2 : 1,
  }).map(([name, value]) => ({ name, value: String(value) }))
}

/** Refuses a topic that would lose records, or that Sojourn could not write or read. */
export function checkSettings(
  topic: string,
  spec: TopicSpec,
  settings: Map<string, string>,
  logger: Logger,
): void {
  const problems: string[] = []
  const changes: string[] = []
  const demand = (
    name: string,
    wanted: string | number,
    harm: string,
    isFine: (value: string) => boolean,
  ): void => {
    const value = settings.get(name)
    if (value === undefined || isFine(value)) return
    problems.push(`${name}=${value} ${harm}`)
    changes.push(`${name}=${wanted}`)
  }

  demand('cleanup.policy', 'delete', 'lets Kafka compact it', (policy) => !policy.includes('compact'))
  for (const name of spec.retentionMs === undefined ? ['retention.ms', 'retention.bytes'] : []) {
    demand(name, -1, 'lets Kafka delete records that are still needed', (limit) => Number(limit) < 0)
  }
  demand(
    'max.message.bytes',
    MAX_MESSAGE_BYTES,
    'is too small',
    (bytes) => Number(bytes) >= NEEDED_MESSAGE_BYTES,
  )
  demand('compression.type', 'producer', 'is a codec that Sojourn cannot read', (codec) =>
    ['producer', 'uncompressed', 'gzip'].includes(codec),
  )
  if (problems.length > 0) {
    throw new LogMisconfigured(
      `Kafka topic ${topic} cannot be used: ${problems.join('; ')}. Change it with: kafka-configs.sh --bootstrap-server <broker> --alter --topic ${topic} --add-config ${changes.join(',')}`,
    )
  }
  if (settings.get('unclean.leader.election.enable') === 'true') {
    logger.warn({ topic }, 'unclean.leader.election.enable is on, so a failover can lose acknowledged writes')
  }
}
