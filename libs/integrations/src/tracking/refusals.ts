import type { ErrorCode } from '#contract'

/** Checks the error's code and not its class, since the `Sessions` may come from another copy of this package. */
export function isRefusal(error: unknown, code: ErrorCode): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === code
}
