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
    ['as JSON', JSON.stringify(meant)],
    ['as JSON with tabs', JSON.stringify(meant, null, '\t')],
    [
      'with lists as text',
      yaml.replace('[a:1, b:2]', 'a:1 , b:2,').replace('[sessions, admin]', '"sessions, admin"'),
    ],
    ['with quoted numbers', yaml.replace('8000', '"8000"')],
    ['with tabs after its colons', yaml.replaceAll(': ', ':\t')],
    ['with any typography in its comments', `# «\u00a0Don’t\u00a0» – \u200fשלום \`\`\`\n${yaml}`],
  ])('reads the same %s', (_, contents) => {
    expect(load(contents)).toEqual(parseSettings(meant))
  })

  it.each(['', '\ufeff \r\n', '# nothing\n', '---\n', '{}'])(
    'may be empty, with a warning that names it: %j',
    (contents) => {
      const warnings: string[] = []
      writeFileSync(file, contents)
      expect(loadSettings({ file, warn: (text) => warnings.push(text) })).toEqual(parseSettings({}))
      expect(warnings).toEqual([`the settings file ${file} has no settings in it`])
    },
  )

  it.each([
    '/srv/l’été',
    '/srv/«données»',
    '/данные/Москва–Тверь — отчёт',
    '/データ\u3000一覧/「本番」',
    '/داده\u200cها',
    '/क्\u200dष',
    '/👩🏽\u200d💻❤\ufe0f',
  ])('keeps the text %s, as a variable does', (dataDir) => {
    expect(load(`dataDir: ${dataDir}`).dataDir).toBe(dataDir)
    expect(load(`dataDir: "${dataDir}"`).dataDir).toBe(dataDir)
    expect(load('', { SOJOURN_DATA_DIR: dataDir }).dataDir).toBe(dataDir)
  })

  it.each([
    ['a\\u0000', 'a\\u0000'],
    ['"“a”, 1–2"', '“a”, 1–2'],
    ['"a\\u00a0\\u200b"', 'a\u00a0\u200b'],
    ['|-\n  ```\n  “a”', '```\n“a”'],
  ])('takes what would be refused, when it is written as %j', (written, apiKey) => {
    expect(load(`apiKey: ${written}\n`).apiKey).toBe(apiKey)
  })

  it.each([
    ['code fence', 1, `\`\`\`yaml\n${yaml}\`\`\``],
    ['code fence', 10, `${yaml}~~~`],
    ['code fence', 3, 'Try this:\n\n```yaml\naudit: true\n```'],
    ['code fence', 2, 'apiKey: hunter2\n  ```'],
    ['typographic quote', 2, 'audit: true\r\napiKey: “hunter2”'],
    ['typographic quote', 2, '{\n„audit“: true }'],
    ['typographic quote', 1, 'apiKey: hunter2’'],
    ['typographic quote', 1, 'apiKey: "hunter2”\naudit: true\n'],
    ['typographic quote', 1, '{ apiKey: "hunter2”, host: “a" }'],
    ['typographic quote', 1, 'clusterKey: hunter2hunter2hunter2, «hunter3hunter3hunter3»'],
    ['typographic dash', 2, 'clusterKey:\n  – hunter2hunter2hunter2'],
    ['typographic dash', 1, 'attributeFilter: x[a\u2011z]'],
    ['unusual line break', 1, '# Keys\u2028apiKey: hunter2'],
    ['unknown encoding', 2, Buffer.from('audit: true\ndataDir: café', 'latin1')],
    ['unknown encoding', 1, utf16(yaml)],
    ['unknown encoding', 1, utf16(yaml).swap16()],
    ['tab is used to indent', 2, 'applications:\n\tshop: {}'],
  ])('is refused with the line of its %s: line %d of %j', (cause, line, contents) => {
    expect(refusal(() => load(contents))).toMatch(new RegExp(`^FILE:${line}:\\d+: (?!.*hunter).*${cause}`))
  })

  it.each([
    ...'\u00a0\u00ad\u2003\u200b\u200c\u200d\u200e\u202f\u2060\u3000\u3164\ufe0f\ufeff\u001b\u{e0041}',
  ])('is refused with the line of %j, wherever that is put', (character) => {
    for (const line of ['apiKey: hunter2', 'apiKey: "a b"', 'brokers: [a:1]']) {
      for (let at = 0; at <= line.length; at++) {
        const contents = `audit: true\n${line.slice(0, at)}${character}${line.slice(at)}\n`
        expect(refusal(() => load(contents))).toMatch(/^FILE:2:\d+: /)
      }
    }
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
    ['audit: true\nhttpPort：1', 'FILE:2:1: a quote, comma, colon or bracket is missing'],
    ['dataDir: "C:\\0"', 'FILE: a value has the escape \\0; double the backslash'],
    ['- a', 'FILE: expected lines of the form "name: value"'],
  ])('is refused by name: %s', (contents, message) => {
    expect(refusal(() => load(contents))).toBe(message)
  })

  it.each([
    ['password', 'kafkaSasl: plain\nkafkaUsername: u\nkafkaPassword: hunter2'],
    ['token', 'kafkaSasl: oauthbearer\nkafkaOauthProvider: a.mjs'],
  ])('sends a %s over a network in the clear only if it says so', (credential, sasl) => {
    for (const brokers of [
      'kafka:9092',
      '127.0.0.1:1, 10.0.0.1:1',
      '127.0.0.1.example:1',
      'localhost.example:1',
    ])
      expect(refusal(() => load(`${sasl}\nbrokers: ${brokers}`))).toMatch(
        `FILE: setting kafkaSasl would send the ${credential} to Kafka in the clear: set kafkaTls to true`,
      )
    for (const choice of ['kafkaTls: true', 'kafkaTls: false', 'kafkaCa: ca.pem'])
      expect(() => load(`${sasl}\nbrokers: kafka:9092\n${choice}`)).not.toThrow()
    expect(() => load(`${sasl}\nbrokers: kafka:9092`, { SOJOURN_KAFKA_TLS: 'false' })).not.toThrow()
    expect(() => load(`${sasl}\nbrokers: localhost:1, 127.0.0.2:1, [::1]:1`)).not.toThrow()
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
    'apiKey:&nbsp;hunter2',
    '// Production\n{ "apiKey": "hunter2" }',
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

it.each(['utf8', 'utf16le'] as const)('reads a PEM file in %s by its byte-order mark', (encoding) => {
  writeFileSync(file, '\ufeff-----BEGIN', encoding)
  expect(readNamedFile(file, 'tlsKey')).toBe('-----BEGIN')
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
    [{ SOJOURN_API_KEY: '“a”' }, {}, 'SOJOURN_API_KEY: found a typographic quote; use straight ones'],
    [
      {},
      { apiKey: 'a\u200b' },
      '--api-key: found an invisible character or an unusual space; type this part again',
    ],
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

  it('are not overlooked behind a byte-order mark', () => {
    expect(refusal(() => loadSettings({ environment: { '\ufeffSOJOURN_API_KEY': 'a' } }))).toMatch(
      'variable SOJOURN_API_KEY has a stray character in front of its name',
    )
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
