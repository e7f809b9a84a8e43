import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'

let child: ChildProcess
afterEach(() => void child.kill())

async function start(recipe: 'revoke' | 'markers') {
  child = fork('test/stores/back-channel-app.js', [recipe], {
    execArgv: [],
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  })
  let errors = ''
  child.stderr!.on('data', (text) => (errors += text))
  const exited = once(child, 'exit').then(() => Promise.reject(new Error(errors)))
  const [{ baseURL, issuer }] = await Promise.race([once(child, 'message'), exited])

  /** Logs a new browser in. It follows redirects, and keeps every cookie. */
  async function logIn(user: string, device = {}) {
    const cookies = new Map<string, string>()
    const visit = async (url: URL) => {
      const headers = { cookie: [...cookies.values()].join('; '), 'x-user': user, ...device }
      const response = await fetch(url, { headers, redirect: 'manual' })
      for (const line of response.headers.getSetCookie())
        cookies.set(line.split('=')[0]!, line.split(';')[0]!)
      const [next, text] = [response.headers.get('location'), await response.text()]
      if (next) return visit(new URL(next, url))
      if (!response.ok) throw new Error(`${response.status}: ${text}`)
      return JSON.parse(text)
    }
    expect(await visit(new URL('/login', baseURL))).toBe(user)
    return (path = '/') => visit(new URL(path, baseURL))
  }
  const logOut = async (user: string) => (await fetch(`${issuer}/log-out/${user}`)).json()
  return { logIn, logOut }
}

describe("express-openid-connect's logins", () => {
  it('record each its own browser and address, also when they overlap', async () => {
    const { logIn } = await start('revoke')
    const devices = [1, 2, 3].map((n) => ({ userAgent: `Browser ${n}`, address: `203.0.113.${n}` }))
    const browsers = await Promise.all(
      devices.map(({ userAgent, address }) =>
        logIn('ada', { 'user-agent': userAgent, 'x-forwarded-for': address }),
      ),
    )
    for (const [index, browser] of browsers.entries())
      expect(await browser('/devices')).toMatchObject([{ ...devices[index], isCurrent: true }, {}, {}])
  })

  it('move the time of the login when they are repeated, which a refresh does not', async () => {
    const ada = await (await start('revoke')).logIn('ada')
    const first = await ada('/logged-in-at')
    expect([await ada('/refresh'), await ada('/logged-in-at')]).toEqual(['refreshed', first])
    await ada('/login')
    expect(await ada('/logged-in-at')).toBeGreaterThan(first)
  })
})

describe("express-openid-connect's back-channel logout", () => {
  it("ends all of a user's sessions with logoutUser, each time, and a slow request brings none back", async () => {
    const { logIn, logOut } = await start('revoke')
    const bob = await logIn('bob')
    for (let round = 0; round < 3; round++) {
      const [laptop, phone] = [await logIn('ada'), await logIn('ada')]
      expect(await logOut('ada')).toBe('accepted')
      expect([await laptop(), await phone(), await bob()]).toEqual([null, null, 'bob'])
    }
    expect([await bob('/slow'), await bob()]).toEqual(['done', null])
  })

  it('fails, and does not claim success, where its own marker cannot be stored a second time', async () => {
    const { logIn, logOut } = await start('markers')
    const ada = await logIn('ada')
    expect([await logOut('ada'), await ada()]).toEqual(['accepted', null])
    await logIn('ada')
    expect(await logOut('ada')).toBe('refused')
  })
})
