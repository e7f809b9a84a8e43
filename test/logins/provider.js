import { generateKeyPairSync, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import Provider from 'oidc-provider'

/** A real OpenID provider on loopback. `/secrets` lists every secret that it has given out or been shown. */
export async function startProvider() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const issuer = `http://127.0.0.1:${server.address().port}`
  const [clientId, clientSecret] = ['shop', randomBytes(24).toString('hex')]
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })

  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: clientId,
        client_secret: clientSecret,
        // A native client may come back to any port of the loopback address.
        application_type: 'native',
        redirect_uris: ['http://127.0.0.1/callback', 'http://127.0.0.1/connect/provider/callback'],
        grant_types: ['authorization_code', 'refresh_token'],
      },
    ],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [clientSecret] },
    features: { devInteractions: { enabled: false } },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, RefreshToken: 600, Session: 600 },
    issueRefreshToken: () => true,
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
  })

  /** By the kind of secret and its number, such as `id_token 3`. */
  const secrets = new Map()
  provider.on('grant.success', ({ body: { access_token, refresh_token, id_token }, oidc }) => {
    const { code_verifier } = oidc.params
    // The start of an ID token is the same in all of them. The signature is what makes it a credential.
    const given = { access_token, refresh_token, id_token: id_token.split('.')[2], code_verifier }
    for (const [kind, secret] of Object.entries(given)) secrets.set(`${kind} ${secrets.size >> 2}`, secret)
  })

  /** Stands in for the provider's login form: the visitor is whoever its header names. */
  async function logIn(request, response) {
    const accountId = request.headers['x-account']
    const grant = new provider.Grant({ accountId, clientId })
    grant.addOIDCScope('openid')
    const result = { login: { accountId }, consent: { grantId: await grant.save() } }
    await provider.interactionFinished(request, response, result)
  }
  const serve = provider.callback()
  server.on('request', (request, response) => {
    if (request.url === '/secrets') response.end(JSON.stringify(Object.fromEntries(secrets)))
    else if (request.url.startsWith('/interaction/')) logIn(request, response)
    else serve(request, response)
  })

  return { issuer, clientId, clientSecret }
}
