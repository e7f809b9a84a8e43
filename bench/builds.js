// A build is the folder of a built Sojourn package: this checkout, or another that it is compared with.
import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

export const THIS_BUILD = fileURLToPath(new URL('..', import.meta.url))

const manifestOf = (build) => JSON.parse(readFileSync(join(build, 'package.json'), 'utf8'))

export const commandOf = (build) => join(build, manifestOf(build).bin.sojourn)

export function checkBuild(folder) {
  const build = resolve(folder)
  if (
    !existsSync(join(build, 'package.json')) ||
    !manifestOf(build).bin?.sojourn ||
    !existsSync(commandOf(build))
  )
    throw new Error(`${build} holds no built Sojourn: run "npm ci" there`)
  return build
}

/** One of the build's own entry points, such as `./express`. */
export function importEntry(build, entry) {
  const target = manifestOf(build).exports[entry]
  return import(pathToFileURL(join(build, target.import ?? target)).href)
}

/** A framework as the build finds it, so that a store and its middleware share one copy. */
export const requirePeer = (build, name) => createRequire(join(build, 'package.json'))(name)
