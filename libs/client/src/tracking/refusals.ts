import type { ErrorCode } from '#contract'

/** By its code, not its class: the `Sessions` may come from another copy of this package. */
export function isRefusal(error: unknown, code: ErrorCode): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === code
}
