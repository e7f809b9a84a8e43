/** Whether an access at `accessedAt` is so recent, beside the idle timeout, that another would add nothing. */
export function isRecent(accessedAt: number, maxInactiveSeconds: number): boolean {
  const slackMs = maxInactiveSeconds > 0 ? Math.min(1000, maxInactiveSeconds * 50) : 1000
  return performance.now() - accessedAt < slackMs
}
