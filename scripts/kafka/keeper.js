// Runs between a cluster's owner and its JVMs. Its channel to the owner closes however the owner ends, even by
// kill -9, and it then kills the brokers and removes their folder.
import { spawn } from 'node:child_process'
import { closeSync, openSync, rmSync } from 'node:fs'

const folder = process.argv[2]
const running = new Set()
let ending = false

function end() {
  ending = true
  for (const child of running) child.kill('SIGKILL')
  if (running.size > 0) return
  rmSync(folder, { recursive: true, force: true })
  process.exit()
}

const tell = (message) => process.connected && process.send(message, () => {})

process.on('message', ({ id, args, output }) => {
  const file = openSync(output, 'a')
  const child = spawn('java', args, { stdio: ['ignore', file, file] })
  closeSync(file)
  running.add(child)
  child.on('spawn', () => tell({ id, pid: child.pid }))
  child.on('error', (error) => console.error(`Cannot run java: ${error.message}`))
  child.on('close', (code) => {
    running.delete(child)
    tell({ id, exited: true, code })
    if (ending) end()
  })
})

for (const event of ['disconnect', 'SIGINT', 'SIGTERM', 'SIGHUP']) process.on(event, end)
