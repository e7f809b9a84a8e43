import { spawn, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { tempFolder } from '../support/processes.js'

const running = new Map<ChildProcess, Promise<unknown>>()

/** Runs a script of this repository. Its output goes to a file, so a kill loses none of it. */
export function startScript(path: string, args: string[], env: Record<string, string> = {}) {
  const output = join(tempFolder(), 'output')
  const descriptor = openSync(output, 'w')
  const child = spawn(process.execPath, [fileURLToPath(new URL(`../../${path}`, import.meta.url)), ...args], {
    env: { ...process.env, ...env },
    stdio: ['ignore', descriptor, 'inherit'],
  })
  closeSync(descriptor)
  const exited = once(child, 'exit').then(([code]) => (running.delete(child), code))
  running.set(child, exited)
  return {
    exited,
    lines: () => readFileSync(output, 'utf8').split('\n').slice(0, -1),
    signal: (name: NodeJS.Signals) => (child.kill(name), exited),
  }
}

export async function stopScripts() {
  for (const child of running.keys()) child.kill('SIGKILL')
  await Promise.all(running.values())
}
