// The two ways to put load on a store. Each fills it, and gives a function that runs one turn.
import assert from 'node:assert/strict'
import { Agent, get } from 'node:http'
import { fileURLToPath } from 'node:url'
import { each, measure } from './measure.js'
import { start } from './servers.js'
import { kindsOf, pick, SESSIONS } from './workload.js'

const APPLICATION = fileURLToPath(new URL('application.js', import.meta.url))

export async function startApplication(nodeFlags = []) {
  const started = await start(process.execPath, [...nodeFlags, APPLICATION], Boolean, { ipc: true })
  const { child } = started
  const ask = (...message) =>
    new Promise((resolve, reject) => {
      const ended = () => reject(new Error(`the application ended during "${message[0]}"`))
      child.once('exit', ended).once('message', (answer) => {
        child.off('exit', ended)
        resolve(answer)
      })
      child.send(message)
    })
  return { ...started, ask }
}

/** The application calls its store in a loop, with no framework. */
export async function throughStore(application, target, extraBytes = 0) {
  const workload = await application.ask('drive', target, extraBytes)
  return (turn) => application.ask('measure', workload, turn)
}

/** Gives a function that sends a GET to this port, on connections that stay open. */
export function httpClient(port) {
  const agent = new Agent({ keepAlive: true })
  return (path, headers) =>
    new Promise((resolve, reject) => {
      get({ host: '127.0.0.1', port, path, agent, headers }, (response) => {
        let body = ''
        response
          .on('data', (chunk) => (body += chunk))
          .on('end', () => resolve({ body, headers: response.headers }))
      }).on('error', reject)
    })
}

/** This process sends HTTP requests to a whole Express application. */
export async function throughExpress(application, target) {
  const fetch = httpClient(await application.ask('serve', target))
  const users = []
  await each(0, SESSIONS, 64, async (index) => {
    const cookie = (await fetch(`/login/${index}`)).headers['set-cookie'][0].split(';')[0]
    users[index] = { cookie, views: 0 }
    // A session's first access is always logged.
    await fetch('/read', { cookie })
  })
  const request = (path, change) => async (worker, workers) => {
    const user = users[pick(worker, workers)]
    assert.equal((await fetch(path, { cookie: user.cookie })).body, String((user.views += change)))
  }
  const kinds = kindsOf(request('/read', 0), request('/write', 1))
  return ({ kind, writes, ...load }) =>
    measure(kinds[kind], { ...load, finish: writes ? () => fetch('/finish') : undefined })
}
