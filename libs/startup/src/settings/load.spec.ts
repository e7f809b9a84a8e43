import { createHash } from 'node:crypto'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import fc from 'fast-check'
import { loadSettings, parseSettings, readNamedFile, SETTING_NAMES, StartError } from './index.js'

const folder = mkdtempSync(join(tmpdir(), 'sojourn-settings-'))
const file = join(folder, 'sojourn.yaml')
afterAll(() => rmSync(folder, { recursive: true }))

function load(contents: string | Buffer, environment = {}, flags = {}) {
  writeFileSync(file, contents)
  return loadSettings({ file, environment, flags })
}

function refusal(start: () => unknown) {
  try {
    start()
  } catch (error) {
    expect(error).toBeInstanceOf(StartError)
    return (error as Error).message.replace(file, 'FILE')
  }
  throw new Error('the settings were accepted')
}

const sha256 = createHash('sha256').update('hunter2').digest('hex')

describe('a settings file', () => {
  const yaml = `# Café
httpPort: 8000
brokers: [a:1, b:2]
audit: false
attributeFilter: é.*
applications:
  shop:
    keys:
      - { name: web, sha256: ${sha256}, scopes: [sessions, admin] }
`
  const meant = {
    httpPort: 8000,
    brokers: ['a:1', 'b:2'],
    audit: false,
    attributeFilter: 'é.*',
    applications: { shop: { keys: [{ name: 'web', sha256, scopes: ['sessions', 'admin'] }] } },
  }
  const utf16 = (text: string) => Buffer.from(text, 'utf16le')

  it.each([
    ['clean', yaml],
    ['with a byte-order mark', `\ufeff${yaml}`],
    ['with CRLF', yaml.replaceAll('\n', '\r\n')],
    ['with CR', yaml.replaceAll('\n', '\r')],
    ['in UTF-16LE', utf16(`\ufeff${yaml}`)],
    ['in UTF-16BE', utf16(`\ufeff${yaml}`).swap16()],
    ['in UTF-16LE without a mark', utf16(yaml)],
    ['in UTF-16BE without a mark', utf16(yaml).swap16()],
    ['as JSON', JSON.stringify(meant)],
    ['as JSON with tabs', JSON.stringify(meant, null, '\t')],
    [
      'with lists as text',
      yaml.replace('[a:1, b:2]', 'a:1 , b:2,').replace('[sessions, admin]', '"sessions, admin"'),
    ],
    ['with quoted numbers', yaml.replace('8000', '"8000"')],
    ['with no-break spaces', yaml.replaceAll(' ', '\u00a0')],
    [
      'with wide spaces, also at the ends of lines',
      yaml.replaceAll(': ', ':\u3000').replaceAll('\n', '\u202f\n'),
    ],
    ['with zero-width spaces', yaml.replace(/^|: |$/gm, '\u200b$&\u200b')],
    ['with line separators', yaml.replaceAll('\n', '\u2028')],
    ['as JSON with no-break spaces', JSON.stringify(meant, null, 2).replaceAll(' ', '\u00a0')],
    ['in a code fence', `\n\`\`\`yaml\r\n${yaml}\`\`\`\n\n`],
    ['in an indented fence of tildes', `~~~\n${yaml}~~~`.replace(/^/gm, '  ')],
    ['in half a fence', `${yaml}\`\`\``],
  ])('reads the same %s', (_, contents) => {
    expect(load(contents)).toEqual(parseSettings(meant))
  })

  it.each(['', '\ufeff \r\n', '# nothing\n', '---\n', '{}', '```yaml\n```\n'])(
    'may be empty, with a warning that names it: %j',
    (contents) => {
      const warnings: string[] = []
      writeFileSync(file, contents)
      expect(loadSettings({ file, warn: (text) => warnings.push(text) })).toEqual(parseSettings({}))
      expect(warnings).toEqual([`the settings file ${file} has no settings in it`])
    },
  )

  it.each([
    ['a\u00a0b', 'a\u00a0b'],
    ['"\u00a0“a”\u200b:\u00a0b"', '\u00a0“a”\u200b:\u00a0b'],
    ['👩\u200d💻\u00a0#\u00a0a comment', '👩\u200d💻'],
    ['|-\n\u00a0\u00a0```\n\u00a0\u00a0a\u00a0b', '```\na\u00a0b'],
  ])('keeps what is inside the value %j', (written, attributeFilter) => {
    expect(load(`\u200bhttpPort:\u00a01\nattributeFilter:\u00a0${written}\n`)).toMatchObject({
      httpPort: 1,
      attributeFilter,
    })
  })

  it('keeps text that looks like a number as it was written', () => {
    expect(load('apiKey: 007e1').apiKey).toBe('007e1')
  })

  it('has paths that start from its own folder', () => {
    expect(load('dataDir: data\ninterceptors: ./mine.js, /opt/other.js')).toMatchObject({
      dataDir: join(folder, 'data'),
      interceptors: [join(folder, 'mine.js'), '/opt/other.js'],
    })
  })

  it.each([
    ['dataDri: x', 'FILE: setting dataDri is unknown; did you mean dataDir?'],
    ['data_dir: x', 'FILE: setting data_dir is unknown; did you mean dataDir?'],
    ['zebra: x', 'FILE: setting zebra is unknown'],
    ['__proto__: x', 'FILE: setting __proto__ is unknown'],
    ['httpPort: 70000', 'FILE: setting httpPort must be at most 65535'],
    ['graceSeconds: 5s', 'FILE: setting graceSeconds must be a number'],
    ['brokers: a:1, b', 'FILE: setting brokers[1] must be host:port'],
    ['consistency: firm', 'FILE: setting consistency must be one of fresh, strict, local'],
    ['applications: { a: { kyes: [] } }', 'FILE: setting applications.a.kyes is unknown; did you mean keys?'],
    [
      'applications: { a: { keys: [{ name: w }] } }',
      'FILE: setting applications.a.keys[0].sha256 is missing',
    ],
    ['apiKey:', 'FILE: setting apiKey has no value'],
    ['dataDir: ""', 'FILE: setting dataDir is empty'],
    ['applications: { __proto__: {} }', 'FILE: setting applications.__proto__ has a reserved name'],
    ['tlsCert: a.pem', 'FILE: setting tlsCert needs tlsKey as well'],
    ['kafkaSasl: plain\nkafkaUsername: u', 'FILE: setting kafkaSasl needs kafkaPassword as well'],
    [
      'kafkaSasl: oauthbearer',
      'FILE: setting kafkaSasl needs either kafkaOauthTokenUrl or kafkaOauthProvider, and not both',
    ],
    ['kafkaOauthProvider: a.mjs', 'FILE: setting kafkaOauthProvider needs kafkaSasl to be oauthbearer'],
    [
      'kafkaOauthTokenUrl: https://u:hunter2@a.example',
      'FILE: setting kafkaOauthTokenUrl must be an https or http URL, with no user or password in it',
    ],
    ['audit: true\naudit: false', 'FILE:2:1: a name is given twice'],
    ['```\naudit: true\naudit: false\n```', 'FILE:3:1: a name is given twice'],
    [
      'Try this:\n\n```yaml\naudit: true\n```',
      'FILE:3: a code fence has text outside it; keep only what is inside',
    ],
    [
      '```\naudit: true\n```\nThat is all.',
      'FILE:3: a code fence has text outside it; keep only what is inside',
    ],
    ['audit: true\napiKey: “hunter2”', 'FILE:2: these quotes are typographic; use straight ones'],
    ['{\n“audit”: true }', 'FILE:2: these quotes are typographic; use straight ones'],
    ['audit: true\nhttpPort：1', 'FILE:2: this colon is a full-width one; use ": "'],
    ['brokers:\n  – a:1', 'FILE:2: an item of a list must start with a plain hyphen'],
    ['httpPort:&nbsp;1', 'FILE:1: this colon is followed by an HTML entity; use a space'],
    ['\napiKey: hunter\u00ad2', 'FILE:2: a value has an invisible character in it; type it again'],
    ['// Production\n{ "audit": true }', 'FILE:1: a comment must start with "#"'],
    ['{\n  /*ours*/\n  "audit": true }', 'FILE:2: a comment must start with "#"'],
    ['- a', 'FILE: expected lines of the form "name: value"'],
    [Buffer.from('dataDir: café', 'latin1'), 'FILE: save this file as UTF-8 or UTF-16'],
  ])('is refused by name: %s', (contents, message) => {
    expect(refusal(() => load(contents))).toBe(message)
  })

  it('may not admit one key twice', () => {
    expect(refusal(() => load(yaml, { SOJOURN_API_KEY: 'hunter2' }))).toMatch(
      'FILE: setting applications.shop.keys[0] is the same key as apiKey',
    )
  })

  it.each([
    'apiKey: "hunter2',
    'apiKey: hunter2: x',
    'apiKey: *hunter2',
    'apiKey: !hunter2',
    'apiKey: @hunter2',
    'apiKey: |hunter2',
    'apiKey: [hunter2]',
    'apiKey=hunter2',
    '{ apiKey:hunter2 }',
    'encryptionKeys: k:hunter2',
    'encryptionKeys: [k: hunter2]',
    'kafkaPasword: hunter2',
    'applications: { a: { keys: [{ name: w, sha256: hunter2, scopes: [admin] }] } }',
  ])('is refused without its secret: %s', (contents) => {
    expect(refusal(() => load(contents))).toMatch(/^FILE(?!.*hunter2)[^\n]+$/)
  })

  it('is named when it cannot be read', () => {
    expect(refusal(() => loadSettings({ environment: { SOJOURN_CONFIG: `${file}.x` } }))).toBe(
      'cannot read the settings file FILE.x: no such file or directory',
    )
  })
})

it('does not print a private key that was given in place of its path', () => {
  expect(refusal(() => readNamedFile('-----BEGIN PRIVATE KEY-----\nhunter2', 'tlsKey'))).toMatch(
    /^cannot read tlsKey(?!.*hunter2)[^\n]+$/,
  )
})

describe('variables and flags', () => {
  it('win over the file, in that order', () => {
    const settings = load(
      'httpPort: 1\ntcpPort: 1\npartitions: 1',
      { SOJOURN_TCP_PORT: '2', SOJOURN_PARTITIONS: '2', SOJOURN_HTTP_PORT: '' },
      { partitions: '3' },
    )
    expect(settings).toMatchObject({ httpPort: 1, tcpPort: 2, partitions: 3 })
  })

  it('are read by the type of their setting', () => {
    const environment = {
      SOJOURN_BROKERS: 'a:1, b:2',
      SOJOURN_AUDIT: 'False',
      SOJOURN_EVICTION: '30',
      SOJOURN_API_KEY: '123\n',
      SOJOURN_SESSIONS_PER_PRINCIPAL: '{"max":2}',
    }
    expect(loadSettings({ environment })).toMatchObject({
      brokers: ['a:1', 'b:2'],
      audit: false,
      eviction: 30,
      apiKey: '123',
      sessionsPerPrincipal: { max: 2, whenFull: 'end-oldest' },
    })
  })

  it.each([
    [{ SOJOURN_BROKER: 'a:1' }, {}, 'variable SOJOURN_BROKER is no setting; did you mean SOJOURN_BROKERS?'],
    [{ SOJOURN_PORT: '80' }, {}, 'variable SOJOURN_PORT is no setting; did you mean SOJOURN_HTTP_PORT?'],
    [{ SOJOURN_AUDIT: 'maybe' }, {}, 'SOJOURN_AUDIT: setting audit must be true or false'],
    [{ SOJOURN_ENCRYPTION_KEYS: '' }, {}, 'SOJOURN_ENCRYPTION_KEYS: setting encryptionKeys is empty'],
    [{ SOJOURN_ENCRYPTION_KEYS: ' ' }, {}, 'SOJOURN_ENCRYPTION_KEYS: setting encryptionKeys is empty'],
    [{ SOJOURN_ENCRYPTION_KEYS: ',' }, {}, 'SOJOURN_ENCRYPTION_KEYS: setting encryptionKeys[0] is empty'],
    [
      {},
      { encryptionKeys: `,old:${'A'.repeat(43)}=` },
      '--encryption-keys: setting encryptionKeys[0] is empty',
    ],
    [{ SOJOURN_API_KEY: ' ' }, {}, 'SOJOURN_API_KEY: setting apiKey is empty'],
    [{}, { partitions: '1.5' }, '--partitions: setting partitions must be a whole number'],
  ])('are named when wrong: %j %j', (environment, flags, message) => {
    expect(refusal(() => loadSettings({ environment, flags }))).toBe(message)
  })

  it.each([
    ['SOJOURN_API_KEY', '"hunter2"'],
    ['SOJOURN_API_KEY', '"hunter2" # web'],
    ['SOJOURN_DATA_DIR', "'/data'"],
    ['SOJOURN_TOPIC_PREFIX', '"shop"\r'],
  ])('are refused in quotes, without showing the value: %s=%j', (variable, value) => {
    const message = refusal(() => loadSettings({ environment: { [variable]: value }, flags: {} }))
    expect(message).toMatch(`variable ${variable} has quotes around its value`)
    expect(message).not.toContain(value.slice(1, 5))
  })

  it("leave alone the command's own variables, and those that Kubernetes adds", () => {
    const environment = {
      SOJOURN_URL: 'http://127.0.0.1:7400',
      SOJOURN_SERVICE_HOST: '10.0.0.1',
      SOJOURN_SERVICE_PORT_HTTP: '7400',
      SOJOURN_PORT: 'tcp://10.0.0.1:7400',
      SOJOURN_HTTP_PORT: 'tcp://10.0.0.2:7400',
      SOJOURN_API_PORT_7400_TCP_ADDR: '10.0.0.3',
    }
    expect(loadSettings({ environment })).toEqual(parseSettings({}))
  })
})

describe('parseSettings', () => {
  it('takes a list as text', () => {
    expect(parseSettings({ brokers: 'a:1, b:2' }).brokers).toEqual(['a:1', 'b:2'])
  })

  it('throws nothing but a StartError', () => {
    const input = fc.oneof(
      fc.anything(),
      fc.dictionary(fc.constantFrom(...SETTING_NAMES), fc.jsonValue(), { maxKeys: 2 }),
    )
    const property = fc.property(input, (settings) => {
      try {
        return parseSettings(settings).maxCallsInFlight > 0
      } catch (error) {
        return error instanceof StartError
      }
    })
    fc.assert(property, { seed: 1, numRuns: 1000 })
  })
})

it('refuses an empty secret among the options of a program, too', () => {
  expect(refusal(() => parseSettings({ encryptionKeys: '' }))).toBe('setting encryptionKeys is empty')
})
