import { FRAMEWORKS, useRig } from '../stores/rig.js'

const rig = useRig()

const part = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url')
const jwt = (claims: object) => `${part({ alg: 'RS256' })}.${part(claims)}.c2lnbmF0dXJl`
const token = jwt({ sub: 'zoë' })
const objectId = { id: Buffer.from('raw'), toJSON: () => '65f0' }

const NAMED: [string, object, string][] = [
  ["Passport's id", { passport: { user: 0 } }, '0'],
  ['a whole Passport user', { passport: { user: { id: 7, _id: 8, sub: 9 } } }, '7'],
  ['a document', { passport: { user: { toJSON: () => ({ _id: objectId }) } } }, '65f0'],
  ['claims', { passport: { user: { id: null, sub: 'ada' } } }, 'ada'],
  ['a profile beside tokens', { passport: { user: { profile: { id: 7 }, accessToken: 'a' } } }, '7'],
  ['a user that is its tokens', { passport: { user: { id_token: token } } }, 'zoë'],
  ['a user serialized as JSON', { passport: { user: '{"id":7,"password":"hush"}' } }, '7'],
  ['a user serialized as a JWT', { passport: { user: token } }, 'zoë'],
  ['an id in braces', { passport: { user: '{0b1e-77}' } }, '{0b1e-77}'],
  ['user', { user: { _id: objectId } }, '65f0'],
  ['a user that is a name', { user: 'ada.b.lovelace' }, 'ada.b.lovelace'],
  ['userId', { userId: 7 }, '7'],
  ['user_id', { user_id: objectId }, '65f0'],
  ['AdminJS', { adminUser: { id: 7, email: 'ada@example.com' } }, '7'],
  ['AdminJS without an id', { adminUser: { email: 'ada@example.com', password: 'p' } }, 'ada@example.com'],
  ['express-openid-connect', { data: { id_token: token } }, 'zoë'],
  ['grant', { grant: { response: { id_token: token } } }, 'zoë'],
  ["grant's raw response", { grant: { response: { raw: { id: 'url', id_token: token } } } }, 'zoë'],
  ["grant's decoded token", { grant: { response: { jwt: { id_token: { payload: { sub: 7 } } } } } }, '7'],
  ["grant's profile", { grant: { response: { access_token: 'a', profile: { id: 7 } } } }, '7'],
  ['keycloak-connect', { 'keycloak-token': JSON.stringify({ id_token: token }) }, 'zoë'],
  ['Keycloak without an ID token', { 'keycloak-token': JSON.stringify({ access_token: token }) }, 'zoë'],
  ["openid-client's tokens", { tokens: { id_token: token } }, 'zoë'],
  ['an ID token alone', { idToken: token }, 'zoë'],
  ['Passport before all else', { passport: { user: 1 }, user: { id: 2 }, userId: 3 }, '1'],
  ['an id before a name for display', { user: 'Ada L.', userId: 7 }, '7'],
  ['an id beside a user without one', { user: { name: 'Ada' }, userId: 7 }, '7'],
  [
    'the application before a linked account',
    { user: 'ada', grant: { response: { id_token: token } } },
    'ada',
  ],
]

const UNNAMED: [string, object][] = [
  ['a user without an id', { user: { name: 'Ada' } }],
  ["an address, which may be a guest's", { user: { email: 'ada@example.com' } }],
  ['a name, which another tenant may have too', { user: { tenant: 'acme', username: 'admin' } }],
  ['JSON without an id', { user: '{"password":"hush"}' }],
  ['JSON that is a list', { passport: { user: '["ada","hush"]' } }],
  ['a bearer token', { user: 'Bearer 0123456789abcdef' }],
  ['a token that its issuer marks', { passport: { user: `gho_${'a'.repeat(36)}` } }],
  ['a query string with a token', { user: 'access_token=opaque' }],
  ['an id that is too long', { userId: 'u'.repeat(260) }],
  ['an access token alone', { grant: { response: { access_token: 'opaque' } } }],
  ['a token that is no JWT', { data: { id_token: 'not.a.jwt' } }],
  ['an encrypted token', { id_token: `${token}.d.e` }],
  ['a token without a subject', { tokens: { id_token: jwt({ sub: { id: 7 } }) } }],
]

const ANONYMOUS: [string, object][] = [
  ['a cart', { cart: { id: 7 }, data: { id: 7 }, tokens: 3 }],
  ['what a logout leaves', { passport: {}, user: null, userId: '', adminUser: false, idToken: null }],
  ['an empty user', { user: {} }],
  ['a login that has only begun', { grant: { provider: 'idp', state: 's' } }],
  ['a login that failed', { grant: { response: { error: 'access_denied', id_token: token } } }],
]

describe.each(FRAMEWORKS)('the default principal in %s', (_name, startApp) => {
  const options = { maxAge: 60_000 }
  async function outcomeOf(attributes: object) {
    const { id } = await rig.start(startApp, attributes, options)
    return [(await rig.sessions.get(id))!.principal, rig.warnings]
  }

  it.each(NAMED)('is found in: %s', async (_, attributes, principal) => {
    expect(await outcomeOf(attributes)).toEqual([principal, []])
  })

  it.each(UNNAMED)('is missed, with a warning, in: %s', async (_, attributes) => {
    expect(await outcomeOf(attributes)).toEqual([null, ['SOJOURN_NO_PRINCIPAL']])
  })

  it.each(ANONYMOUS)('is nobody in: %s', async (_, attributes) => {
    expect(await outcomeOf(attributes)).toEqual([null, []])
  })

  it('goes with a logout that keeps the session', async () => {
    const { app, browser, id } = await rig.start(startApp, { user: { id: 7 }, cart: [1] }, options)
    await app.run(browser, ({ session }) => delete session.user)
    expect([(await rig.sessions.get(id))!.principal, rig.warnings]).toEqual([null, []])
  })

  it('gives way to the option, and warns if that misses a login', async () => {
    const store = { principal: (session) => session.account }
    const named = await rig.start(startApp, { account: 'ada', userId: 7 }, { ...options, store })
    expect([(await rig.sessions.get(named.id))!.principal, rig.warnings]).toEqual(['ada', []])
    await rig.start(startApp, { userId: 7 }, { ...options, store })
    expect(rig.warnings).toEqual(['SOJOURN_NO_PRINCIPAL'])
  })
})
