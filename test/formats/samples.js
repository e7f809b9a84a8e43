// What the stored bytes in test/fixtures/format-1 mean. Once format 1 is released, nothing here changes.
export const HANDLE = '0123456789abcdef0123456789abcdef'
export const KEY = { name: 'first', secret: Buffer.alloc(32, 7) }
export const VALUE = '{"text":"ü ü ü ü ü ü ü ü ü ü ü ü ü ü ü ü ü ü ü ü"}'

const AT = 1_700_000_000_000
const SEALED = { flags: 72, size: 9, data: Buffer.of(0, 1, 255) }

export const EVENTS = [
  {
    type: 'created',
    idHash: 'a1',
    maxInactiveSeconds: 1800,
    maxLifetimeSeconds: 0.5,
    lifetimeAt: AT + 1,
    idleAt: AT + 2,
    passivateAt: null,
  },
  { type: 'attributeSet', name: 'cart', value: '{"items":2}' },
  { type: 'attributeRemoved', name: '__proto__' },
  { type: 'noteSet', name: 'gerät', value: SEALED },
  { type: 'noteRemoved', name: 'hint' },
  { type: 'principalChanged', principal: 'ada', authType: null, loginAt: AT + 3 },
  { type: 'timeoutChanged', maxInactiveSeconds: 0 },
  { type: 'accessed', idleAt: null, passivateAt: AT + 4 },
  { type: 'passivated' },
  { type: 'activated' },
  { type: 'idChanged', idHash: 'b2' },
  { type: 'invalidated', reason: 'revoked', actor: 'web' },
  { type: 'expired', reason: 'lifetime' },
]

export const COMMIT = {
  commitId: 'c0mm1t',
  application: 'shop',
  seq: 3,
  basis: 5_000_000_000,
  at: AT,
  steps: [
    { command: 'c1', events: EVENTS.slice(0, 2) },
    { command: null, events: EVENTS.slice(2) },
  ],
}

export const ROW = {
  handle: HANDLE,
  application: 'shop',
  idHash: 'a1',
  seq: 3,
  offset: 5_000_000_001,
  committedAt: AT + 5,
  version: 2,
  changedAt: AT + 4,
  principal: 'ada',
  authType: 'password',
  loginAt: AT + 1,
  attributes: new Map([
    ['z', '1'],
    ['__proto__', SEALED],
  ]),
  notes: new Map([['device', '"phone"']]),
  createdAt: AT,
  accessedAt: AT + 3,
  lastAccessedAt: AT + 2,
  maxInactiveSeconds: 1800,
  maxLifetimeSeconds: 3600,
  lifetimeAt: AT + 3_600_000,
  idleAt: AT + 1_800_000,
  passivateAt: null,
  isNew: false,
  passivated: true,
  ended: false,
  commands: { count: 2, older: `${AT + 3}:c0 `, newer: `${AT + 4}:c1 ` },
}

/** The records of the other topics, by the names of their schemas in `#codec`. */
export const OTHERS = {
  LAYOUT: { logId: 'l0g', partitions: 6, createdAt: AT },
  CHUNK: { snapshotId: 'sn4p', index: 1, rows: [Buffer.of(1, 2), Buffer.of(3)] },
  MANIFEST: {
    snapshotId: 'sn4p',
    at: AT,
    next: 11,
    lastHash: 'f0',
    horizon: -1,
    logBytes: 12,
    rows: 13,
    bytes: 14,
    digest: 'd1',
    chunks: 2,
    chunksFrom: 15,
    chunksUntil: 17,
    manifestsFrom: 18,
  },
  ANNOUNCEMENT: {
    id: 'm1',
    role: 'api',
    host: 'web-1',
    http: '10.0.0.1:7400',
    tcp: null,
    state: 'live',
    lag: 7,
    partitions: [0, 2],
    startedAt: AT,
    clock: AT + 1,
    sweepMs: 1.5,
    leaving: false,
  },
}

export const CURSOR_PARTS = [AT, 0, 35]

/** Of the whole log in `data`, and of `sessions.backup`. Its history must never be too old to be told. */
export const SETTINGS = {
  partitions: 2,
  maxInactiveSeconds: 0,
  historySeconds: 100 * 365 * 86_400,
  compressAboveBytes: 40,
  encryptionKeys: [`${KEY.name}:${KEY.secret.toString('base64')}`],
  logLevel: 'silent',
}
export const SECRET = 'renewed-renewed-renewed'
