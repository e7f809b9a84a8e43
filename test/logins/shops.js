// One shop for each login library, written as its manual says, with a store that is given no option.
// They run outside jest, which cannot load these libraries.
import { once } from 'node:events'
import express from 'express'
import openidConnect from 'express-openid-connect'
import session from 'express-session'
import grant from 'grant'
import * as openid from 'openid-client'
import { Strategy as OpenIdStrategy } from 'openid-client/passport'
import { Passport } from 'passport'
import OAuth2Strategy from 'passport-oauth2'
import { SessionClient } from 'sojourn-sessions'
import { SojournStore } from 'sojourn-sessions/express'
import { startProvider } from './provider.js'

const { issuer, clientId, clientSecret } = await startProvider()
const sessions = new SessionClient({ nodes: [process.argv[2]], timeoutMs: 20_000 })
const secret = 'a secret that signs the cookies'
const scope = 'openid'

function useSessions(app, store) {
  app.use(session({ store, secret, resave: false, saveUninitialized: false, cookie: { maxAge: 600_000 } }))
}

/** Keeps the whole user in the session. */
function usePassport(app, store, strategy) {
  const passport = new Passport().use('provider', strategy)
  passport.serializeUser((user, done) => done(null, user))
  passport.deserializeUser((user, done) => done(null, user))
  useSessions(app, store)
  app.use(passport.session())
  app.get('/login', passport.authenticate('provider'))
  app.get('/callback', passport.authenticate('provider', { successRedirect: '/', keepSessionInfo: true }))
  app.get('/logout', (request, response, next) =>
    request.logout((error) => (error ? next(error) : response.redirect('/'))),
  )
}

/** Each sets up an application, and returns how to get a request's session and access token. */
const SHOPS = {
  'passport-oauth2'(app, store, url) {
    const options = {
      ...{ authorizationURL: `${issuer}/auth`, tokenURL: `${issuer}/token`, callbackURL: `${url}/callback` },
      ...{ clientID: clientId, clientSecret, scope, state: true, pkce: true },
    }
    const strategy = new OAuth2Strategy(options, (accessToken, refreshToken, answer, _profile, done) =>
      fetch(`${issuer}/me`, { headers: { authorization: `Bearer ${accessToken}` } })
        .then((response) => response.json())
        .then(
          ({ sub }) => done(null, { id: sub, accessToken, refreshToken, idToken: answer.id_token }),
          done,
        ),
    )
    usePassport(app, store, strategy)
    return ({ session, user }) => [session, user?.accessToken]
  },

  async 'openid-client'(app, store, url) {
    const config = await openid.discovery(new URL(issuer), clientId, clientSecret, undefined, {
      execute: [openid.allowInsecureRequests],
    })
    const strategy = new OpenIdStrategy({ config, scope, callbackURL: `${url}/callback` }, (tokens, done) =>
      done(null, { ...tokens }),
    )
    usePassport(app, store, strategy)
    return ({ session, user }) => [session, user?.access_token]
  },

  grant(app, store, url) {
    const provider = {
      ...{ oauth: 2, authorize_url: `${issuer}/auth`, access_url: `${issuer}/token`, callback: '/' },
      ...{ key: clientId, secret: clientSecret, scope, state: true, nonce: true, pkce: true },
    }
    useSessions(app, store)
    app.use(grant.express({ defaults: { origin: url, transport: 'session' }, provider }))
    app.get('/login', (_request, response) => response.redirect('/connect/provider'))
    app.get('/logout', (request, response, next) =>
      request.session.destroy((error) => (error ? next(error) : response.redirect('/'))),
    )
    return ({ session }) => [session, session.grant?.response?.access_token]
  },

  'express-openid-connect'(app, store, url) {
    app.use(
      openidConnect.auth({
        ...{ issuerBaseURL: issuer, baseURL: url, clientID: clientId, clientSecret, secret },
        authRequired: false,
        authorizationParams: { response_type: 'code', scope },
        session: { store },
      }),
    )
    return ({ appSession, oidc }) => [appSession, oidc.accessToken?.access_token]
  },
}

const warnings = []
process.on('warning', ({ name, code }) => name === 'SojournWarning' && warnings.push(code))
process.on('disconnect', () => process.exit())

const urls = {}
for (const [name, setUp] of Object.entries(SHOPS)) {
  const app = express()
  const server = app.listen(0, '127.0.0.1')
  await once(server, 'listening')
  urls[name] = `http://127.0.0.1:${server.address().port}`
  const read = await setUp(app, new SojournStore({ sessions }), urls[name])
  app.get('/', (request, response) => {
    const [session, accessToken] = read(request)
    if (request.query.add) session.cart = [...(session.cart ?? []), request.query.add]
    response.json({ cart: session.cart, accessToken, warnings })
  })
}
process.send({ issuer, urls })
