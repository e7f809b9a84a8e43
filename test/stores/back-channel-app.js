// An OpenID provider and an application with express-openid-connect, for back-channel.e2e-spec.ts.
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import express from 'express'
import { auth } from 'express-openid-connect'
import Provider from 'oidc-provider'
import { SojournStore } from 'sojourn-sessions/express'
import { openTestNode } from 'sojourn-sessions/testing'

const sessions = await openTestNode()
const store = new SojournStore({ sessions })
const RECIPES = {
  revoke: {
    onLogoutToken: ({ sub, iss }) => store.logoutUser(sub, { issuer: iss }),
    isLoggedOut: false,
    onLogin: false,
  },
  markers: true,
}

async function listening(app) {
  const server = app.listen(0, '127.0.0.1')
  await once(server, 'listening')
  return `http://127.0.0.1:${server.address().port}`
}

const [app, idp] = [express(), express()]
const [baseURL, issuer] = await Promise.all([listening(app), listening(idp)])
app.set('trust proxy', true)
const secret = randomUUID()

const provider = new Provider(issuer, {
  clients: [
    {
      client_id: 'shop',
      client_secret: secret,
      grant_types: ['authorization_code', 'refresh_token'],
      redirect_uris: [`${baseURL}/callback`],
      backchannel_logout_uri: `${baseURL}/backchannel-logout`,
    },
  ],
  features: { backchannelLogout: { enabled: true }, devInteractions: { enabled: false } },
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  issueRefreshToken: () => true,
  findAccount: (_context, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
})
idp.get('/interaction/:id', async (request, response) => {
  const login = { accountId: request.get('x-user') }
  const grant = new provider.Grant({ ...login, clientId: 'shop' })
  grant.addOIDCScope('openid')
  await provider.interactionFinished(request, response, { login, consent: { grantId: await grant.save() } })
})
/** The provider signs a logout token and posts it to the application, as it does when a user logs out there. */
const logOut = async (user) => (await provider.Client.find('shop')).backchannelLogout(user)
idp.get('/log-out/:user', (request, response) =>
  logOut(request.params.user).then(
    () => response.json('accepted'),
    () => response.json('refused'),
  ),
)
idp.use(provider.callback())

app.use(
  auth({
    ...{ baseURL, secret, issuerBaseURL: issuer, clientID: 'shop', clientSecret: secret },
    authRequired: false,
    authorizationParams: { response_type: 'code', scope: 'openid' },
    session: { store },
    backchannelLogout: RECIPES[process.argv[2]],
  }),
)
app.get('/', (request, response) => response.json(request.oidc.user?.sub ?? null))
app.get('/devices', async (request, response) => response.json(await store.devices(request.appSession)))
app.get('/logged-in-at', async (request, response) => {
  const { sessions: found } = await sessions.find({ principal: request.oidc.user.sub })
  response.json(Date.parse(found[0].authenticatedAt))
})
app.get('/refresh', async (request, response) => {
  await request.oidc.accessToken.refresh()
  response.json('refreshed')
})
app.get('/slow', async (request, response) => {
  await logOut(request.oidc.user.sub)
  request.appSession.late = true
  response.json('done')
})

process.send({ baseURL, issuer })
process.on('disconnect', () => process.exit())
