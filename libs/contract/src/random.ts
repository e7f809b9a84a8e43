import { randomFillSync } from 'node:crypto'

// One system call serves many tokens, as it does in `crypto.randomUUID`.
const pool = Buffer.alloc(4096)
let used = pool.length

/** Cryptographically random bytes as base64url: an id, a secret or a command id. */
export function randomToken(bytes = 24): string {
  if (used + bytes > pool.length) {
    randomFillSync(pool)
    used = 0
  }
  return pool.toString('base64url', used, (used += bytes))
}
