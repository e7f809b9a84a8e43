// Passport regenerates the session at a login, which a store sees. Before 0.6 it does not, and then a repeated login
// changes nothing in the session. Only the call of `req.login` shows it.
import type { Request } from 'express'

type Method = (this: Request, ...args: unknown[]) => unknown

const NAMES = ['login', 'logIn']

/** Gives a function that makes a request tell `onLogin` of each login by Passport that keeps the session object. */
export function watchingLogins(onLogin: (session: object) => void): (request: Request) => void {
  function wrap(request: Request, name: string, given: unknown): void {
    const value = typeof given === 'function' ? telling(given as Method, onLogin) : given
    Object.defineProperty(request, name, { value, writable: true, enumerable: true, configurable: true })
  }

  // Passport's middleware usually comes after the session's, and assigns the methods then.
  const awaiting = NAMES.map((name) => ({
    configurable: true,
    set(this: Request, given: unknown): void {
      wrap(this, name, given)
    },
  }))

  return (request) => {
    NAMES.forEach((name, index) => {
      const present: unknown = Reflect.get(request, name)
      if (present === undefined) Object.defineProperty(request, name, awaiting[index]!)
      else wrap(request, name, present)
    })
  }
}

function telling(logIn: Method, onLogin: (session: object) => void): Method {
  return function (...args) {
    const done = args.at(-1)
    const { session } = this
    const options = args[1] as { session?: unknown } | null | undefined
    const isForSession = options?.session === undefined || Boolean(options.session)
    if (typeof done !== 'function' || !isForSession) return logIn.apply(this, args)
    return logIn.call(this, ...args.slice(0, -1), (error?: unknown, ...results: unknown[]): unknown => {
      if (!error && this.session === session) onLogin(session)
      return (done as (...args: unknown[]) => unknown)(error, ...results)
    })
  }
}
