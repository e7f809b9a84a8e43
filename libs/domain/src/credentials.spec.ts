import { holdsCredential, namesCredential } from './credentials.js'

const JWT = ['{"alg":"RS256"}', '{"sub":"ada"}', 'signature']
  .map((part) => Buffer.from(part).toString('base64url'))
  .join('.')
const words = (text: string) => text.trim().split(/\s+/)

it.each(
  words(`
    token tokens accessToken access_token ACCESS_TOKEN access-token accesstoken AccessToken2 keycloak-token tokenSet
    _csrfSecret csrfToken csrftoken XSRF-TOKEN _csrf totpSecret otp otpauth_url code_verifier codeVerifier nonce
    password Password1 passwd pwd pw userPw passwordHash passphrase pass client_secret secretKey credentials
    apiKey APIKey APIkey x-api-key private_key jwt userJWT Authorization auth basicAuth sessionId JSESSIONID
    recoveryCodes backup_codes twoFactorCode 2fa_code mfaSeed oauthState cookies Set-Cookie SAMLResponse pin cvv
    newPass confirmPass user_pass pass1 pwhash hashedPass pinCode userPin emailCode verifyCode twoFactor mfa
    secretaccesskey passwordconfirm cookieHeader
  `),
)('%s names a credential', (name) => expect(namesCredential(name)).toBe(true))

it.each(
  words(`
    author authors authority authType auth_time isAuthenticated secretary secretariat tokenizer passport passenger
    boardingPass bypass passwordless key sortKey keyboard code couponCode postcode state cookie cookieConsent cart
    mapPin spinner side hotpot notPaid announce user email returnTo 3f2504e0-4f89-41d3-9a0c-0305e82c3301
  `),
)('%s does not', (name) => expect(namesCredential(name)).toBe(false))

it.each([
  { user: { accounts: [{ refreshToken: 'r' }] } },
  JSON.stringify({ access_token: 'a' }),
  [JSON.stringify(JSON.stringify({ deep: { password: 'p' } }))],
  '{ "\\u0074oken": "t" }',
  JWT,
  { note: `sent ${JWT} today` },
  { [JWT]: true },
  'Bearer abc',
  { header: 'Authorization: Bearer mF_9.B5f-4.1JqM' },
  'Basic YWRhOmxvdmVsYWNl',
  'access_token=a&scope=mail',
  '/reset?user=7&token=a',
  'postgres://ada:hunter2@db/shop',
  'otpauth://totp/shop:ada',
  `gho_${'a'.repeat(36)}`,
  { hash: 'h', salt: 's' },
  { twoFactor: { base32: 'b' } },
  { key: 'JBSWY3DPEHPK3PXP' },
  { kty: 'EC', d: 'd' },
  { key: 'token', value: 't' },
  { errors: [{ msg: 'too short', path: 'password', value: 'p' }] },
  [['x-api-key', 'k']],
  'user[password]=p',
  'user%5Bpassword%5D=p',
  `/login?next=${encodeURIComponent('/reset?token=t')}`,
  'host=db password=p',
  'connect.sid=s%3Aabc',
  'failed: {"access_token":"a"}',
  'Authorization: Basic YWRhOmxvdmVsYWNl',
  `id_${JWT}`,
  JWT.replace(/^[^.]+/, Buffer.from('{ "alg": "RS256" }').toString('base64url')),
])('%j holds one', (value) => expect(holdsCredential(JSON.stringify(value))).toBe(true))

it.each([
  { user: 7 },
  [{ sku: 'tea', author: 'Lovelace', quantity: 2 }, { salt: 1 }],
  '3f2504e0-4f89-41d3-9a0c-0305e82c3301',
  'Your password has been changed',
  ['token', 'secret'],
  'the bearer of good news, with bearer certificates',
  'https://shop.example:8443/orders?page=2&by=ada@example.com',
  [{ name: 'Bearer Bonds' }, { name: 'Ring Bearer T-Shirt-XL' }, { name: 'Secret Santa mug', price: 5 }],
  { role: 'admin', hasPassword: true, mfa: false },
  '{not JSON',
  null,
])('%j holds none', (value) => expect(holdsCredential(JSON.stringify(value))).toBe(false))

it('reads JSON in a string at any depth', () => {
  const depth = 50_000
  expect(holdsCredential(JSON.stringify(`${'['.repeat(depth)}{"token":1}${']'.repeat(depth)}`))).toBe(true)
})
