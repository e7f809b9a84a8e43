// Runs each integration on the oldest and the newest release that each peer's range admits. The registry is asked
// each time, since the lock file hides what a user's install gets today.
import assert from 'node:assert/strict'
import { cpSync } from 'node:fs'
import { before, describe, it } from 'node:test'
import { CLIENT_PEERS } from '../../scripts/bundle/manifest.js'
import { newestNode, newProject, packClient, releasesOf, run } from './support.js'

const tarball = packClient()
const NEST_ADAPTERS = ['express', 'fastify', 'ws'].map((name) => [
  `@nestjs/platform-${name}`,
  CLIENT_PEERS['@nestjs/core'],
])
const releases = new Map(
  [...Object.entries(CLIENT_PEERS), ...NEST_ADAPTERS].map(([name, range]) => [name, releasesOf(name, range)]),
)

const peersAt = (index) =>
  Object.fromEntries([...releases].map(([name, versions]) => [name, versions.at(index)]))

/** The oldest release of a peer from this major version on. */
const oldestFrom = (name, major) => releases.get(name).find((version) => parseInt(version) >= major)

const PROJECTS = {
  oldest: {
    versions: peersAt(0),
    // Fastify 4 and its plugins are in range only so that the package installs beside Nest 10.
    programs: ['express', 'fastify-4', 'nest', 'tracing'],
  },
  'oldest-for-express-5-and-fastify-5': {
    versions: {
      express: oldestFrom('express', 5),
      'express-session': oldestFrom('express-session', 1),
      fastify: oldestFrom('fastify', 5),
      '@fastify/session': oldestFrom('@fastify/session', 11),
      '@fastify/cookie': oldestFrom('@fastify/cookie', 10),
    },
    programs: ['express', 'fastify'],
  },
  newest: {
    versions: peersAt(-1),
    programs: ['express', 'fastify', 'nest', 'tracing'],
  },
}

for (const [name, { versions, programs }] of Object.entries(PROJECTS)) {
  const packages = Object.entries(versions).map((pair) => pair.join('@'))

  describe(`the ${name} peers: ${packages.join(' ')}`, () => {
    let app
    before(() => {
      app = newProject(name, '--prefer-offline=false', tarball, 'compression', 'ws', ...packages)
      cpSync('test/package/programs', app, { recursive: true })
    })
    const passes = (node, program, format) =>
      assert.equal(run(app, node, `${program}.mjs`, format).stdout, 'passed\n')

    for (const program of programs) {
      it(`run ${program}, by require and by import`, () => {
        for (const format of ['require', 'import']) passes(process.execPath, program, format)
      })
    }

    it('run them all on the newest Node', { skip: newestNode.skip }, () => {
      for (const program of programs) passes(newestNode.path, program, 'import')
    })
  })
}
