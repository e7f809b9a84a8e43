import { Alarm } from '#async'
import { asError, closedError } from '../checks.js'
import type { Cluster, KafkaPartition } from './cluster.js'
import { REQUEST_TIMEOUT_MS, type BrokerConnection, type BrokerConnections } from './connection.js'
import { errorFromCode } from './kafkajs.js'
import type { Answers } from './protocol.js'
import { denial, type Operation } from './refusals.js'
import type { Request } from './wire.js'

/** While a request is overdue, how often to check that its broker is still the leader. */
const SLOW_MS = 500

export interface Round<Job, Answer> {
  jobs: Map<KafkaPartition, Job>
  request: Request<Answers<Answer>>
  /** How long the broker was told to hold the request. */
  waitMs?: number
}

/** The queue's connection to one broker, and the jobs that are on their way there. */
interface BrokerState<Job> {
  leader: string
  connection: BrokerConnection
  /** The jobs of the request in flight. */
  jobs?: Map<KafkaPartition, Job>
  /** The jobs of the next request, while it is being put together. */
  next?: Map<KafkaPartition, Job>
  slow: Alarm
}

/**
 * Batches per-partition jobs into one request per leader, for appends, offset lookups and reads. Each broker has one
 * request in flight, and the next takes all the jobs that gathered meanwhile. Requests are built on `setImmediate`, so
 * the callers of one turn of the event loop share one. Brokers never wait for each other, and a partition is in one
 * request at a time, which keeps its appends in order across a change of leader.
 */
export abstract class LeaderQueue<Job, Answer> {
  protected waiting = new Map<KafkaPartition, Job>()
  protected readonly inFlight = new Set<KafkaPartition>()
  readonly #connections: BrokerConnections
  readonly #brokers = new Map<string, BrokerState<Job>>()
  #scheduled = false

  constructor(protected readonly cluster: Cluster) {
    this.#connections = cluster.connections()
  }

  /** The ACL operation on the topic that this queue's requests need. */
  protected abstract readonly operation: Operation

  /** Makes the next request to a broker from its waiting jobs, which have been taken out of `waiting`. */
  protected abstract prepare(jobs: Map<KafkaPartition, Job>, leader: string): Round<Job, Answer>

  /** If this throws, the job fails. */
  protected abstract succeed(partition: KafkaPartition, job: Job, answer: Answer): void

  protected abstract fail(partition: KafkaPartition, job: Job, error: Error): void

  /** Called when Kafka's response omits the job's partition. If this throws, the job fails. */
  protected leftOut(partition: KafkaPartition, _job: Job): void {
    throw new Error(`Kafka left ${partition.name} out of its answer.`)
  }

  protected refusal(partition: KafkaPartition, _job: Job, code: number): Error {
    const cause = errorFromCode(code)
    return (
      denial(cause, this.operation, partition) ??
      new Error(`Kafka refused a request for ${partition.name}: ${cause.message}`, { cause })
    )
  }

  protected get closed(): boolean {
    return this.#connections.closed
  }

  protected schedule(): void {
    if (this.#scheduled || this.waiting.size === 0) return
    this.#scheduled = true
    setImmediate(() => this.#dispatch())
  }

  close(): void {
    this.#connections.close()
    this.schedule()
  }

  #dispatch(): void {
    this.#scheduled = false
    if (this.waiting.size === 0) return
    const jobs = this.waiting
    this.waiting = new Map()
    jobs.forEach((job, partition) => {
      const broker = partition.leader === undefined ? undefined : this.#brokerAt(partition.leader)
      if (this.inFlight.has(partition) || broker?.jobs) this.waiting.set(partition, job)
      else if (broker) (broker.next ??= new Map()).set(partition, job)
      else void this.#failAfterRefresh(partition, job, new Error(`${partition.name} has no leader.`))
    })
    for (const broker of this.#brokers.values()) if (broker.next) void this.#send(broker, broker.next)
  }

  #brokerAt(leader: string): BrokerState<Job> {
    const known = this.#brokers.get(leader)
    if (known) return known
    const slow = new Alarm(() => void this.#checkLeader(broker))
    const broker: BrokerState<Job> = {
      leader,
      connection: this.#connections.to(leader),
      jobs: undefined,
      next: undefined,
      slow,
    }
    this.#brokers.set(leader, broker)
    return broker
  }

  async #send(broker: BrokerState<Job>, candidates: Map<KafkaPartition, Job>): Promise<void> {
    broker.next = undefined
    broker.jobs = candidates
    try {
      const { jobs, request, waitMs = 0 } = this.prepare(candidates, broker.leader)
      broker.jobs = jobs
      for (const partition of jobs.keys()) this.inFlight.add(partition)
      broker.slow.set(performance.now() + waitMs + SLOW_MS)
      const answers = await broker.connection.send(request, waitMs + REQUEST_TIMEOUT_MS)
      jobs.forEach((job, partition) => this.#settle(partition, job, answers.get(partition.name)))
    } catch (error) {
      for (const [partition, job] of broker.jobs) void this.#failAfterRefresh(partition, job, asError(error))
    } finally {
      broker.slow.set(Infinity)
      broker.jobs = undefined
      this.schedule()
    }
  }

  /** Fails a slow request if the leader changed. A frozen broker sends no error, and the timeout may be far off. */
  async #checkLeader(broker: BrokerState<Job>): Promise<void> {
    const { jobs } = broker
    await this.cluster.refresh()
    if (!jobs || broker.jobs !== jobs) return
    if ([...jobs.keys()].every(({ leader }) => leader === broker.leader))
      broker.slow.set(performance.now() + SLOW_MS)
    else broker.connection.reset('it is no longer the leader')
  }

  #settle(partition: KafkaPartition, job: Job, answer: (Answer & { code: number }) | undefined): void {
    try {
      if (answer && answer.code !== 0) throw this.refusal(partition, job, answer.code)
      this.inFlight.delete(partition)
      if (answer) this.succeed(partition, job, answer)
      else this.leftOut(partition, job)
    } catch (error) {
      void this.#failAfterRefresh(partition, job, asError(error))
    }
  }

  /** Refreshes the metadata before failing the job, so that the caller's retry goes to the right broker. */
  async #failAfterRefresh(partition: KafkaPartition, job: Job, error: Error): Promise<void> {
    this.inFlight.add(partition)
    if (!this.closed) await this.cluster.refresh()
    this.inFlight.delete(partition)
    this.fail(partition, job, this.closed ? closedError() : error)
    this.schedule()
  }
}
