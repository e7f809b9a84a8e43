import { once } from 'node:events'
import { sleep, within } from '#async'
import { asError } from '../checks.js'
import { AccessDenied, type GroupMember, type GroupOptions, type Logger, type Assignment } from '../log.js'
import { checkCommit, pauseBeforeRejoin, runAssignment, assignmentEnded } from '../assignments.js'
import { isMembershipError, SESSION_MS, type Coordinator, type Generation } from './coordinator.js'
import { errorType, type Membership } from './kafkajs.js'

const HEARTBEAT_MS = 1000
/** A LeaveGroup request only saves the group from waiting for the session timeout, so it is not worth a long wait. */
const FAREWELL_MS = 1500
/** The first failures are routine: Kafka creates its offsets topic when the first group asks for it. */
const WARN_EVERY = 20

/** Joins, works on the assignment while it heartbeats, and joins again, until it leaves. */
export class KafkaMember implements GroupMember {
  problem: Error | undefined
  readonly #leaving = new AbortController()
  #assignment: AbortController | undefined
  readonly left: Promise<void>

  constructor(
    private readonly coordinator: Coordinator,
    private readonly options: GroupOptions,
    private readonly logger: Logger,
  ) {
    this.left = this.#run()
  }

  leave(): Promise<void> {
    if (!this.#leaving.signal.aborted) {
      this.#leaving.abort()
      if (this.#assignment) this.#assignment.abort()
      else this.coordinator.connections.reset('the member is leaving')
    }
    return this.left
  }

  /** Fails every request to the group that the member or its work still has in flight. */
  disconnect(): void {
    this.coordinator.connections.close()
  }

  async #run(): Promise<void> {
    const { signal } = this.#leaving
    const { groupId: group } = this.coordinator
    for (let failures = 0; !signal.aborted;) {
      try {
        const generation = await this.coordinator.join(this.options, signal)
        failures = 0
        this.problem = undefined
        if (!signal.aborted && !(await this.#hold(generation))) await pauseBeforeRejoin(signal)
      } catch (err) {
        if (signal.aborted || isMembershipError(err)) continue
        const isNewDenial = err instanceof AccessDenied && !(this.problem instanceof AccessDenied)
        const level = ++failures % WARN_EVERY === 0 || isNewDenial ? 'warn' : 'debug'
        this.problem = asError(err)
        this.logger[level]({ cause: this.problem.message, group }, 'Cannot join a group yet')
        await pauseBeforeRejoin(signal)
      }
    }
    const farewell = this.coordinator.leave().catch((err: unknown) => {
      this.logger.debug({ err, group }, 'Could not tell a group that this member left')
    })
    await within(FAREWELL_MS, farewell)
    this.disconnect()
  }

  /** Runs the work of one assignment. Resolves when both have ended, with whether the work succeeded. */
  async #hold({ membership, partitions, unheard }: Generation): Promise<boolean> {
    const { coordinator, options } = this
    const ending = (this.#assignment = new AbortController())
    const ended = once(ending.signal, 'abort')
    const released = new AbortController()
    const assignment: Assignment = {
      partitions,
      unheard,
      signal: ending.signal,
      committed: () => coordinator.committed(partitions),
      commit: async (offsets) => {
        if (released.signal.aborted) throw assignmentEnded(options.group)
        checkCommit(partitions, offsets)
        await coordinator.commit(membership, { offsets, owner: options.owner })
      },
    }
    void this.#heartbeat(membership, ending, released.signal)
    const wentWell = await runAssignment(options, assignment, this.logger)
    if (!wentWell) ending.abort()
    await ended
    released.abort()
    this.#assignment = undefined
    return wentWell
  }

  async #heartbeat(
    membership: Membership,
    assignment: AbortController,
    released: AbortSignal,
  ): Promise<void> {
    const expire = (): void => {
      this.logger.warn(
        { group: membership.groupId },
        'No heartbeat got through, so this member gives up its assignment',
      )
      assignment.abort()
    }
    let expiry = setTimeout(expire, SESSION_MS - HEARTBEAT_MS)
    released.addEventListener('abort', () => clearTimeout(expiry))
    for (;;) {
      await sleep(HEARTBEAT_MS, released)
      if (released.aborted) return
      // The coordinator restarts its session timer after this time, so the member gives up before its partitions move.
      const sentAt = performance.now()
      try {
        await this.coordinator.heartbeat(membership)
      } catch (error) {
        if (isMembershipError(error)) assignment.abort()
        if (errorType(error) !== 'REBALANCE_IN_PROGRESS') continue
      }
      if (released.aborted) return
      clearTimeout(expiry)
      expiry = setTimeout(expire, sentAt + SESSION_MS - performance.now())
    }
  }
}
