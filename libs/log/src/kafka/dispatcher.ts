import { asError, closedError } from '../checks.js'
import type { Cluster, Partition } from './cluster.js'
import { Connections, REQUEST_TIMEOUT_MS } from './connection.js'
import { errorFromCode, type Request } from './kafkajs.js'
import type { Answers } from './protocol.js'

/** How often a request that is overdue checks that its broker still leads. */
const SLOW_MS = 500

export interface Round<Job, Answer> {
  jobs: Map<Partition, Job>
  request: Request<Answers<Answer>>
  /** How long the broker was told to hold the request. */
  waitMs?: number
}

/**
 * The shape that appends, offset requests and reads share. A job waits per partition; each broker has one
 * request in flight, and the next takes all that gathered meanwhile. Rounds start on `setImmediate`, so the
 * callers of one turn of the event loop share one. Brokers never wait for each other, and a partition is in
 * one request at a time, which keeps its appends in order across a change of leader.
 */
export abstract class Dispatcher<Job, Answer> {
  protected waiting = new Map<Partition, Job>()
  protected readonly inFlight = new Set<Partition>()
  readonly #connections: Connections
  readonly #busy = new Set<string>()
  #scheduled = false

  constructor(protected readonly cluster: Cluster) {
    this.#connections = new Connections(cluster.options)
  }

  /** Makes the next request to a broker from its waiting jobs, which have been taken out of `waiting`. */
  protected abstract prepare(jobs: Map<Partition, Job>, leader: string): Round<Job, Answer>

  /** If this throws, the job fails. */
  protected abstract succeed(partition: Partition, job: Job, answer: Answer): void

  protected abstract fail(partition: Partition, job: Job, error: Error): void

  protected refusal(partition: Partition, _job: Job, code: number): Error {
    const cause = errorFromCode(code)
    return new Error(`Kafka refused a request for ${partition.name}: ${cause.message}`, { cause })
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
    const rounds = new Map<string, Map<Partition, Job>>()
    const jobs = this.waiting
    // Not deleted one by one: a long-lived map's old tables would keep their batches until a full collection.
    this.waiting = new Map()
    for (const [partition, job] of jobs) {
      const { leader } = partition
      if (this.inFlight.has(partition) || (leader && this.#busy.has(leader))) this.waiting.set(partition, job)
      else if (!leader)
        void this.#failAfterRefresh(partition, job, new Error(`${partition.name} has no leader.`))
      else if (!rounds.get(leader)?.set(partition, job)) rounds.set(leader, new Map([[partition, job]]))
    }
    for (const [leader, jobs] of rounds) void this.#send(leader, jobs)
  }

  async #send(leader: string, candidates: Map<Partition, Job>): Promise<void> {
    const connection = this.#connections.to(leader)
    let jobs = candidates
    let watch: NodeJS.Timeout | undefined
    this.#busy.add(leader)
    try {
      const round = this.prepare(candidates, leader)
      const waitMs = round.waitMs ?? 0
      jobs = round.jobs
      for (const partition of jobs.keys()) this.inFlight.add(partition)

      // A frozen broker gives no error, and its successor may be elected well before the deadline.
      const check = async (): Promise<void> => {
        await this.cluster.refresh()
        if (!watch) return
        if ([...jobs.keys()].every((partition) => partition.leader === leader)) watch.refresh()
        else connection.reset('it is no longer the leader')
      }
      watch = setTimeout(() => void check(), waitMs + SLOW_MS)

      const answers = await connection.send(round.request, waitMs + REQUEST_TIMEOUT_MS)
      for (const [partition, job] of jobs) this.#settle(partition, job, answers.get(partition.name))
    } catch (error) {
      for (const [partition, job] of jobs) void this.#failAfterRefresh(partition, job, asError(error))
    } finally {
      clearTimeout(watch)
      watch = undefined
      this.#busy.delete(leader)
      this.schedule()
    }
  }

  #settle(partition: Partition, job: Job, answer: (Answer & { code: number }) | undefined): void {
    try {
      if (!answer) throw new Error(`Kafka left ${partition.name} out of its answer.`)
      if (answer.code !== 0) throw this.refusal(partition, job, answer.code)
      this.inFlight.delete(partition)
      this.succeed(partition, job, answer)
    } catch (error) {
      void this.#failAfterRefresh(partition, job, asError(error))
    }
  }

  /** The caller hears of a failure only once its next attempt would go to the right broker. */
  async #failAfterRefresh(partition: Partition, job: Job, error: Error): Promise<void> {
    this.inFlight.add(partition)
    if (!this.closed) await this.cluster.refresh()
    this.inFlight.delete(partition)
    this.fail(partition, job, this.closed ? closedError() : error)
    this.schedule()
  }
}
