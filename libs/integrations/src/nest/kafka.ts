// What the module needs of Nest's Kafka transport. The types are written out, because its packages are optional.
import { type ArgumentsHost, Logger } from '@nestjs/common'
import type { ModulesContainer } from '@nestjs/core'

interface Consumer {
  commitOffsets(offsets: { topic: string; partition: number; offset: string }[]): Promise<void>
}

export interface KafkaContext {
  getTopic(): string
  getPartition(): number
  getMessage(): { offset: string; timestamp?: string }
  getConsumer(): Consumer | undefined
}

interface KafkaServer {
  consumer?: Consumer
  options?: { subscribe?: { fromBeginning?: boolean } }
}

export function kafkaContextIn(host: ArgumentsHost): KafkaContext | undefined {
  const context = host.getArgByIndex<Partial<KafkaContext> | undefined>(1)
  return context?.getPartition && context.getConsumer ? (context as KafkaContext) : undefined
}

export function placeOf(context: KafkaContext): string {
  return `${context.getTopic()}[${context.getPartition()}]@${context.getMessage().offset}`
}

/**
 * Keeps a new consumer group from losing its first events. kafkajs stores no position until it has handled a message of
 * the partition. If the first one fails, the consumer restarts, and by default begins again at the partition's end.
 */
export class KafkaPositions {
  private readonly servers: KafkaServer[] = []
  /** The partitions in which each consumer's position has been stored. */
  private readonly started = new WeakMap<Consumer, Set<string>>()

  /** Nest 10 does not list its servers. The position is then stored even where `fromBeginning` makes that needless. */
  watchServers(modules: Partial<Pick<ModulesContainer, 'getRpcTargetRegistry'>>): void {
    modules.getRpcTargetRegistry?.<KafkaServer>().subscribe((server) => this.servers.push(server))
  }

  /**
   * Stores the position just before this event, if it is the consumer's first in its partition. It must not do so
   * later: an application that commits by itself may not be done with the earlier events.
   */
  async keepStart(host: ArgumentsHost): Promise<void> {
    const context = kafkaContextIn(host)
    const consumer = context?.getConsumer()
    if (!context || !consumer) return
    const [topic, partition] = [context.getTopic(), context.getPartition()]
    const started = this.started.get(consumer) ?? new Set()
    this.started.set(consumer, started)
    if (started.has(`${topic}[${partition}]`)) return
    started.add(`${topic}[${partition}]`)
    if (this.servers.find((each) => each.consumer === consumer)?.options?.subscribe?.fromBeginning) return
    try {
      await consumer.commitOffsets([{ topic, partition, offset: context.getMessage().offset }])
    } catch (error) {
      // The event itself is sound, so it must not fail for this.
      new Logger('Sojourn').warn(`Could not store the position ${placeOf(context)}: ${String(error)}`)
    }
  }
}
