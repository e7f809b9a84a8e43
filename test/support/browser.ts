import { answerOf } from './processes.js'

/** Keeps one cookie, as a browser would, and sends it to any address. */
export class Browser {
  /** `name=value` */
  cookie?: string
  /** Every value that any browser was given. */
  static readonly issued = new Set<string>()

  /** Another tab, or a thief: it starts with this cookie and goes its own way. */
  copy() {
    return Object.assign(new Browser(), { cookie: this.cookie })
  }

  /** Settles when the headers have arrived. Redirects are not followed. */
  async open(url: string, init: RequestInit = {}) {
    const headers = { ...(this.cookie && { cookie: this.cookie }), ...init.headers }
    const response = await fetch(url, { redirect: 'manual', ...init, headers })
    const cookie = response.headers.getSetCookie().find((line) => /^(connect\.sid|sessionId|sid)=/.test(line))
    if (cookie) this.cookie = /^[^=]+=;/.test(cookie) ? undefined : cookie.split(';')[0]
    if (this.cookie) Browser.issued.add(decodeURIComponent(this.cookie.split('=')[1]!))
    return response
  }

  async visit(url: string, init?: RequestInit) {
    return answerOf(await this.open(url, init))
  }
}

/** Lets overlapping requests wait for each other: it settles once `count` of them have arrived. */
export function meeting(count: number) {
  let open!: () => void
  const everyone = new Promise<void>((resolve) => (open = resolve))
  return () => {
    if (--count === 0) open()
    return everyone
  }
}
