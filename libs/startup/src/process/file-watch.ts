import { stat } from 'node:fs/promises'
import { sleep } from '#async'

const POLL_MS = 1000

/**
 * Calls `onChange` when any of the files has changed since `sinceMs`, and has then stayed the same for a second,
 * so that a file is not read half written, nor a certificate before its key.
 *
 * It polls each path, because the operating system's notifications follow a file and not its path. They miss a rename
 * over the file, and a swapped symlink in its path, which is how Kubernetes updates a mounted Secret.
 */
export async function watchFiles(
  paths: () => string[],
  sinceMs: number,
  onChange: () => void,
  signal: AbortSignal,
): Promise<void> {
  const first = await statesOf(paths())
  let last = JSON.stringify(first)
  let reported = first.some((state) => state && state.changedAt >= sinceMs) ? undefined : last
  for (await sleep(POLL_MS, signal); !signal.aborted; await sleep(POLL_MS, signal)) {
    const now = JSON.stringify(await statesOf(paths()))
    if (now === last && now !== reported && !signal.aborted) {
      reported = now
      onChange()
    }
    last = now
  }
}

/** Null stands for whatever is not a regular file. */
function statesOf(paths: string[]): Promise<({ inode: number; size: number; changedAt: number } | null)[]> {
  return Promise.all(
    paths.map(async (path) => {
      const stats = await stat(path).catch(() => undefined)
      return stats?.isFile() ? { inode: stats.ino, size: stats.size, changedAt: stats.ctimeMs } : null
    }),
  )
}
