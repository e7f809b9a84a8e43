// The Hono front end, with the login and the list of devices.
import { getConnInfo } from '@hono/node-server/conninfo'
import { type Context, Hono } from 'hono'
import { csrf } from 'hono/csrf'
import { html } from 'hono/html'
import type { Device, Sessions } from 'sojourn-sessions'
import { type RequestSession, WebSessions } from 'sojourn-sessions/web'

/** The most characters that Sojourn takes in a principal. */
const MAX_USER_LENGTH = 256

const loginPage = html`<!doctype html>
  <title>Log in</title>
  <form method="post" action="/login">
    <label>User <input name="user" required /></label>
    <label>Password <input name="password" type="password" placeholder="open sesame" /></label>
    <button>Log in</button>
  </form>`

const deviceRow = ({ handle, userAgent, address, isCurrent }: Device) =>
  html`<li>
    <form method="post" action="/devices/${handle}/logout">
      ${userAgent} at ${address} ${isCurrent ? '(this one)' : ''} <button>Log out</button>
    </form>
  </li>`

export function frontEnd(sessions: Sessions, links: { api: string; wiki: string }): Hono {
  const web = new WebSessions({ sessions })
  const route = (handler: (c: Context, session: RequestSession) => Promise<Response>) => (c: Context) =>
    web.handle(c.req.raw, (session) => handler(c, session), { address: getConnInfo(c).remote.address })

  const home = route(async (c, session) => {
    if (!session.principal) return c.html(loginPage, 401)
    return c.html(
      html`<!doctype html>
        <title>Your devices</title>
        <h1>Hello, ${session.principal}</h1>
        <p>
          The same login opens <a href="${links.api}">the API</a> and <a href="${links.wiki}">the wiki</a>.
        </p>
        <ul>
          ${(await session.devices()).map(deviceRow)}
        </ul>`,
    )
  })

  const login = route(async (c, session) => {
    const { user, password } = await c.req.parseBody()
    // In place of a user database: any name is let in with this password.
    if (typeof user !== 'string' || !user || password !== 'open sesame') return c.html(loginPage, 401)
    if (user.length > MAX_USER_LENGTH)
      return c.text(`A user name has at most ${MAX_USER_LENGTH} characters`, 400)
    session.login(user, { authType: 'password' })
    return c.redirect('/', 303)
  })

  const logout = route(async (c, session) => {
    await session.logoutDevice(c.req.param('handle')!)
    return c.redirect('/', 303)
  })

  return new Hono().use(csrf()).get('/', home).post('/login', login).post('/devices/:handle/logout', logout)
}
