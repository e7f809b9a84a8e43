// A member of a projection's group, as a process of its own. It prints a line for each event that it handles.
import { writeSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { runProjection } from 'sojourn-sessions/projections'

const projection = await runProjection({
  ...JSON.parse(process.argv[2]),
  async onEvent({ eventId, handle, seq, type, attributes }) {
    // Slow enough that a kill or a rebalance finds it with events in hand.
    await sleep(2)
    writeSync(1, `${JSON.stringify({ eventId, handle, seq, type, attributes })}\n`)
  },
})
process.on('SIGTERM', () => projection.close())
await projection.done
