// A failure here means that users' stored data would no longer be read. Mend the code, not the fixtures.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import avro from 'avsc'
import * as codec from '#codec'
import type { Sessions } from '#contract'
import { Digest } from '#projections'
import { backup, restore, verify } from '../../apps/cli/src/tools/index.js'
import { Cursors } from '../../libs/engine/src/operations/cursor.js'
import { stopAll, tempFolder } from '../support/processes.js'
import { newPlace, quiet, withNode } from '../tools/support.js'
import {
  COMMIT,
  CURSOR_PARTS,
  HANDLE,
  KEY,
  OTHERS,
  ROW as STORED_ROW,
  SECRET,
  SETTINGS,
  VALUE,
} from './samples.js'

const folder = fileURLToPath(new URL('../fixtures/format-1', import.meta.url))
const [stored, told] = ['records.json', 'told.json'].map((name) =>
  JSON.parse(readFileSync(join(folder, name), 'utf8')),
)
const bytes = (hex: string) => Buffer.from(hex, 'hex')

afterAll(stopAll)

/** What format 1 did not store reads as this. */
const ADDED = {
  created: { hasOwnTimeout: true, replaces: null },
  timeoutChanged: { hasOwnTimeout: true },
  principalChanged: {
    authenticatedAt: COMMIT.steps.flatMap(({ events }) => events).find(({ loginAt }) => loginAt).loginAt,
  },
  accessed: { shortened: null },
  invalidated: { actor: undefined },
  LAYOUT: { restored: null, generation: 0, firstRecords: [] },
  ANNOUNCEMENT: { forwarding: null, steadyMs: 0, hasJumped: false, hasLostRecords: false, settings: [] },
}
const steps = COMMIT.steps.map(({ command, events }, index) => ({
  ...{ command, actor: [null, 'web'][index], amended: false },
  events: events.map((event) => ({ ...event, ...ADDED[event.type] })),
}))
const ROW = { ...STORED_ROW, ...ADDED.created, authenticatedAt: STORED_ROW.loginAt }

describe('records', () => {
  it.each([
    ['commit', { handle: HANDLE, commit: { ...COMMIT, steps } }],
    ['barrier', { commitId: 'b4rr13r', leaseMs: 0, basis: 0 }],
    ['tombstone', { handle: HANDLE, endedAt: 5_000_000_002 }],
  ])('reads a %s, and hashes it as a manifest did', (kind, expected) => {
    const { key, value, headers, hash } = stored[kind]
    const record = { key: key && bytes(key), value: value && bytes(value), headers }
    expect(codec.decodeEntry(record)).toEqual({ kind, ...expected })
    expect(codec.hashOf(record)).toBe(hash)
  })

  it.each(Object.entries(OTHERS))('reads the %s', (name, expected) => {
    expect(codec[name as keyof typeof OTHERS].decode(bytes(stored[name]))).toEqual({
      ...expected,
      ...ADDED[name],
    })
  })

  it('reads a row, and writes and digests it to the same bytes', () => {
    expect(codec.decodeRow(bytes(stored.row))).toEqual(ROW)
    expect(codec.encodeRow(ROW).toString('hex')).toBe(stored.row)
    const digest = new Digest()
    for (const row of [{ ...ROW, ended: true }, ROW]) digest.add(codec.encodeRow(row))
    expect(digest.digest).toBe(stored.digest)
  })

  it.each([
    ['plain', undefined],
    ['compressed', 8],
    ['encrypted', 64],
    ['both', 72],
  ])('opens a value that is %s', (name, flags) => {
    const value = stored.values[name]
    const stack = new codec.InterceptorStack([], [codec.compression(0), codec.encryption([KEY])])
    expect(value.flags).toBe(flags)
    expect(
      stack.open(HANDLE, 'attribute', 'cart', flags ? { ...value, data: bytes(value.data) } : value),
    ).toBe(VALUE)
  })

  it('reads a cursor', () => {
    expect(new Cursors('l0g', 'shop', 'history').numbers(stored.cursor, 3)).toEqual(CURSOR_PARTS)
  })

  it("marks a record with the CRC-64-AVRO fingerprint of the envelope's canonical form", () => {
    const EMPTY = 0xc15d213aa4d7a795n
    function fingerprint(text: string) {
      let sum = EMPTY
      for (const byte of Buffer.from(text)) {
        sum ^= BigInt(byte)
        for (let bit = 0; bit < 8; bit++) sum = (sum >> 1n) ^ (sum & 1n ? EMPTY : 0n)
      }
      return sum
    }
    const file = new URL('../../libs/codec/src/schemas/envelope.avsc', import.meta.url)
    const canonical = JSON.stringify(avro.Type.forSchema(JSON.parse(readFileSync(file, 'utf8'))).schema())
    expect(canonical).toBe(
      '{"name":"sojourn.Envelope","type":"record","fields":[{"name":"format","type":"int"},{"name":"body","type":"bytes"}]}',
    )
    expect(fingerprint('"int"')).toBe(0x7275d51a3f395c8fn)
    for (const record of [codec.wrap(Buffer.alloc(0)), bytes(stored.commit.value)])
      expect([record.readUInt16BE(), record.readBigUInt64LE(2)]).toEqual([0xc301, fingerprint(canonical)])
  })

  it('reads and writes an erasure, in which a reader of envelopes sees no record', () => {
    const value = bytes(
      'c301c0c2fc3c780c3aea4035643431343032616263346232613736623937313964393131303137633539320873686f70' +
        '020e7072697661637980a8bdfdae6e0e84c8afa02506040286c8afa025',
    )
    const erasure = {
      ...{ handle: '5d41402abc4b2a76b9719d911017c592', application: 'shop', actor: 'privacy' },
      ...{ at: 1_896_091_200_000, from: 7, through: 5_000_000_002, seq: 3, version: 2 },
    }
    expect(codec.decodeErasure(value)).toEqual({ ...erasure, announcedAt: 5_000_000_003 })
    expect(codec.erasureRecord(erasure, 5_000_000_003)).toEqual({ key: Buffer.from(erasure.handle), value })
    expect([codec.decodeCommit(value), codec.MANIFEST.decode(value)]).toEqual([undefined, undefined])
  })
})

describe('a whole log', () => {
  async function expectWhole(sessions: Sessions) {
    const session = await sessions.get(`sj.${told.session.handle}.${SECRET}`)
    expect(session).toMatchObject({
      principal: 'ada',
      version: 2,
      attributes: { cart: JSON.parse(VALUE), n: 2 },
    })
    expect(session).toMatchObject(told.session)
    expect([await sessions.get('first'), await sessions.get('twice')]).toEqual([null, null])

    const { events } = await sessions.history()
    expect(events).toMatchObject([
      { type: 'accessed', principal: 'ada' },
      { type: 'attributeSet', name: 'n', previous: 1, value: 2 },
      { type: 'noteSet', name: 'device', value: 'phone' },
      { type: 'idChanged' },
      { type: 'created', seq: 1 },
      { type: 'principalChanged', value: 'grace' },
      { type: 'invalidated', reason: 'logout' },
    ])
    expect(events).toMatchObject(told.history)
    // This takes the hash of a first id, and its way to a partition, to be what they were.
    await expect(sessions.create({ id: 'first' })).rejects.toMatchObject({ code: 'SESSION_EXISTS' })
  }

  it('is served from its data folder, and its cursors still work', async () => {
    const place = newPlace(SETTINGS as object)
    cpSync(join(folder, 'data'), place.dataDir, { recursive: true })
    expect(await verify(place, quiet)).toMatchObject([0, 1].map(() => ({ snapshots: 1, faults: [] })))
    await withNode(place, async (sessions) => {
      await expectWhole(sessions)
      expect((await sessions.history({ after: told.historyCursor })).events).toMatchObject(
        told.history.slice(1),
      )
      const stream = sessions.events({ after: told.eventsCursor })[Symbol.asyncIterator]()
      expect((await stream.next()).value).toMatchObject(told.history[1])
    })
  })

  it('is restored from its backup', async () => {
    const place = newPlace(SETTINGS as object)
    await restore(place, join(folder, 'sessions.backup'), { keepSessions: true }, quiet)
    await withNode(place, expectWhole)
  })
})

describe('a folder with tables, secret values and an erasure', () => {
  const folder = fileURLToPath(new URL('../fixtures/secrets-and-erasure-1', import.meta.url))
  const { settings, session, history } = JSON.parse(readFileSync(join(folder, 'told.json'), 'utf8'))

  async function expectWhole(sessions: Sessions) {
    expect(await sessions.get('live')).toEqual({
      ...session,
      authenticatedAt: session.principal && session.createdAt,
    })
    expect((await sessions.history()).events).toMatchObject(history)
    expect(JSON.stringify(history)).toMatch(/^(?!.*(grace|Arlington|sealed then)).*"erased":true/)

    // Its idle timeout is longer than the application's, and nothing says that the application chose it.
    const { maxInactiveSeconds, attributes } = await sessions.update('live', { append: { cart: ['milk'] } })
    expect([maxInactiveSeconds, attributes.accessToken]).toEqual([session.maxInactiveSeconds, 'clear then'])
    expect(await sessions.inspect(session.handle)).toMatchObject({
      attributes: { cart: ['tea', 'milk'] },
      secretAttributes: ['vault', 'accessToken'],
      secretNotes: ['csrf'],
    })
  }

  it('is served, goes on in format 2, and is backed up and restored with both formats in it', async () => {
    const place = newPlace({ ...settings, maxInactiveSeconds: 60 })
    cpSync(join(folder, 'data'), place.dataDir, { recursive: true })
    await withNode(place, expectWhole)
    expect((await verify(place, quiet)).flatMap(({ faults }) => faults)).toEqual([])

    const [file, restored] = [join(tempFolder(), 'mixed.backup'), newPlace(settings)]
    await backup(place, file, quiet)
    await restore(restored, file, { keepSessions: true }, quiet)
    const state = (sessions: Sessions) => Promise.all([sessions.get('live'), sessions.history()])
    expect(await withNode(restored, state)).toEqual(await withNode(place, state))
  })

  it('is restored from its backup', async () => {
    const place = newPlace(settings)
    await restore(place, join(folder, 'sessions.backup'), { keepSessions: true }, quiet)
    await withNode(place, expectWhole)
  })
})
