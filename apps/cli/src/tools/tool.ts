import type { Logger } from '#log'
import type { Disk, SessionLog } from '#projections'

/** What every tool is given by whoever runs it. */
export interface Surroundings {
  logger: Logger
  /** Called very often, so the implementation should throttle its output. */
  progress(this: void, stage: string, done: number, total: number): void
}

/** A tool at work on one log. */
export interface ToolContext extends Surroundings {
  /** Must be wrapped by `withRetries`, since the tools do not retry failed reads themselves. */
  source: SessionLog
  /** For temporary tables. */
  disk: Disk
}

/** A tool cannot do its job, and the message says why and what to do. Shown without a stack trace. */
export class ToolError extends Error {
  override readonly name = 'ToolError'
}

export function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0)
}
