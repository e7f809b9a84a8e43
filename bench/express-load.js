import assert from 'node:assert/strict'
import { Agent, get } from 'node:http'
import { fileURLToPath } from 'node:url'
import { each } from './measure.js'
import { start } from './servers.js'
import { pick, SESSIONS } from './workload.js'

/** Starts the Express application on a target, logs its users in, and gives the two kinds of request over HTTP. */
export async function prepareApplication(target) {
  const app = await start(
    process.execPath,
    [fileURLToPath(new URL('express-app.js', import.meta.url)), JSON.stringify(target)],
    Number,
  )
  const agent = new Agent({ keepAlive: true })
  const fetch = (path, cookie = '') =>
    new Promise((resolve, reject) => {
      get({ host: '127.0.0.1', port: app.lines[0], path, agent, headers: { cookie } }, (response) => {
        let body = ''
        response
          .on('data', (chunk) => (body += chunk))
          .on('end', () => resolve({ body, cookie: response.headers['set-cookie']?.[0].split(';')[0] }))
      }).on('error', reject)
    })

  const users = []
  await each(
    0,
    SESSIONS,
    64,
    async (index) => (users[index] = { cookie: (await fetch(`/login/${index}`)).cookie, views: 0 }),
  )
  const request = (path, change) => async (worker, workers) => {
    const user = users[pick(worker, workers)]
    assert.equal((await fetch(path, user.cookie)).body, String((user.views += change)))
  }
  return {
    read: request('/read', 0),
    write: request('/write', 1),
    finish: () => fetch('/finish'),
    close: () => {
      agent.destroy()
      return app.stop()
    },
  }
}
