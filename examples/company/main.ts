// One login for a Hono front end, a Nest API and a plain server behind nginx. They would be three processes on one
// domain. Run it with `npm run example:company`, with nginx on the PATH.
import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createAdaptorServer } from '@hono/node-server'
import { SessionClient } from 'sojourn-sessions'
import { startApi } from './api.js'
import { frontEnd } from './front-end.js'
import { listen, startNginx, startNode, stopPrograms } from './programs.js'
import { wiki } from './wiki.js'

const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve))
const folder = mkdtempSync(join(tmpdir(), 'sojourn-company-'))

try {
  // Nobody has `admin`, and nginx can only check a login.
  const keys = { sessions: randomBytes(32).toString('hex'), verify: randomBytes(32).toString('hex') }
  const node = await startNode(folder, keys)
  const sessions = new SessionClient({ nodes: [node.tcp], apiKey: keys.sessions })

  const api = await startApi(sessions)
  const service = await listen(wiki())
  const links = {
    api: await api.getUrl(),
    wiki: await startNginx(folder, { node: new URL(node.http).host, service, key: keys.verify }),
  }
  const front = await listen(createAdaptorServer(frontEnd(sessions, links)))

  console.log(`Open http://${front} in two browsers, and log in with any name and "open sesame".
  The API   ${links.api}
  The wiki  ${links.wiki}`)
  await stopped
  await sessions.close()
} finally {
  await stopPrograms()
  rmSync(folder, { recursive: true, force: true })
}
process.exit()
