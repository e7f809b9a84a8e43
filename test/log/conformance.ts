import { MAX_RECORD_BYTES, OffsetOutOfRange, type Log, type Topic } from '#log'
import { eventually, readAll, record, texts, logForEachTest, type Subject } from './support.js'

/** What every log must do. `subject` gives a new, empty log that can be opened again. */
export function describeTopics(subject: () => Subject): void {
  describe('topics', () => {
    let log: Log
    let topic: Topic
    const reopen = logForEachTest(subject, 3, (opened) => ({ log, topic } = opened))

    it('numbers records densely, and keeps topics and partitions apart', async () => {
      const [same, other] = await log.topics([
        { name: 'events', partitions: 9 },
        { name: 'other', partitions: 2 },
      ])
      expect([same!.partitions, other!.partitions]).toEqual([3, 2])
      expect(await topic.range(0)).toEqual({ start: 0, end: 0 })
      expect(await topic.append(0, [record('a'), record('b')])).toBe(0)
      expect(
        await Promise.all([
          same!.append(0, [record('c')]),
          topic.append(1, [record('d')]),
          other!.append(0, [record('e')]),
        ]),
      ).toEqual([2, 0, 0])
      expect(await Promise.all([0, 1, 2].map((partition) => topic.end(partition)))).toEqual([3, 1, 0])
      expect(texts(await readAll(topic, 0))).toEqual(['a', 'b', 'c'])
      expect(texts(await readAll(other!, 0))).toEqual(['e'])
      expect(await topic.reader().read(0, 1)).toMatchObject({
        records: [{ offset: 1 }, { offset: 2 }],
        end: 3,
      })
    })

    it('says whether a topic exists, without creating it', async () => {
      expect([await log.has('events'), await log.has('absent')]).toEqual([true, false])
      await reopen()
      expect([await log.has('events'), await log.has('absent')]).toEqual([true, false])
    })

    it('tells null from empty, and keeps headers, also across a restart', async () => {
      const records = [
        { key: null, value: null },
        { key: Buffer.alloc(0), value: Buffer.alloc(0) },
        { key: Buffer.from([0, 255]), value: null, headers: { ended: '17', ключ: '🙂', empty: '' } },
      ]
      const expected = records.map((each, offset) => ({ ...each, offset }))
      await topic.append(2, records)
      expect(await readAll(topic, 2)).toEqual(expected)
      await reopen()
      expect(await readAll(topic, 2)).toEqual(expected)
    })

    it('keeps concurrent appends in order, each with its records side by side', async () => {
      const appends = Array.from({ length: 3000 }, (_, i) => [record(`${i}a`.padEnd(500)), record(`${i}b`)])
      const offsets = await Promise.all(appends.map((records) => topic.append(0, records)))
      expect(offsets).toEqual(appends.map((_, i) => 2 * i))
      expect(texts(await readAll(topic, 0))).toEqual(texts(appends.flat()))
    })

    it('takes the largest records, and gives them back about a megabyte at a time', async () => {
      const big = [1, 2, 3].map((fill) => ({ key: null, value: Buffer.alloc(MAX_RECORD_BYTES, fill) }))
      const offsets = await Promise.all(
        [0, 1, 2].flatMap((p) => [
          topic.append(p, [record('first')]),
          topic.append(p, big),
          topic.append(p, big),
        ]),
      )
      expect(offsets).toEqual([0, 1, 4, 0, 1, 4, 0, 1, 4])
      const reader = topic.reader()
      for (const { records } of await Promise.all([0, 1, 2].map((p) => reader.read(p, 1)))) {
        expect(records.length).toBeLessThanOrEqual(2)
      }
      const all = await readAll(topic, 2, 1)
      expect(all.map(({ value }, i) => value!.equals(big[i % 3]!.value))).toEqual(Array(6).fill(true))
    })

    it('refuses bad appends whole, and carries on', async () => {
      const largest = { key: null, value: Buffer.alloc(MAX_RECORD_BYTES) }
      await expect(topic.append(0, [record('a'), { ...largest, headers: { a: '' } }])).rejects.toThrow(
        '1000001 bytes',
      )
      await expect(topic.append(0, Array(70).fill(largest))).rejects.toThrow('overloaded')
      await expect(topic.append(0, [])).rejects.toThrow('at least one record')
      await expect(topic.append(3, [record('a')])).rejects.toThrow('no partition 3')
      await expect(topic.end(3)).rejects.toThrow('no partition 3')
      expect(await topic.append(0, [record('a')])).toBe(0)
    })

    it('gives an end that covers every acknowledged append, while others keep asking', async () => {
      await Promise.all(
        Array.from({ length: 8 }, async () => {
          for (let i = 0; i < 25; i++) {
            const offset = await topic.append(0, [record('a')])
            expect(await topic.end(0)).toBeGreaterThan(offset)
          }
        }),
      )
    })

    it('wakes a waiting reader, and gives nothing when nothing comes', async () => {
      const reader = topic.reader()
      const [idle, woken] = [reader.read(0, 0), reader.read(1, 0)]
      await expect(reader.read(1, 0)).rejects.toThrow('already reading')
      await topic.append(1, [record('a')])
      const { records } = await woken
      // On a slow machine the wait may run out first.
      expect(texts(records.length > 0 ? records : (await reader.read(1, 0)).records)).toEqual(['a'])
      expect(await idle).toEqual({ records: [], end: 0 })
    })

    it('fails only the read that is out of range', async () => {
      await topic.append(0, ['a', 'b', 'c'].map(record))
      await topic.append(2, [record('d')])
      await topic.trim(0, 2)
      const reader = topic.reader()
      const [low, high, fine] = await Promise.allSettled([
        reader.read(0, 1),
        reader.read(1, 1),
        reader.read(2, 0),
      ])
      expect(low).toMatchObject({ reason: expect.any(OffsetOutOfRange) })
      expect(high).toMatchObject({ reason: expect.any(OffsetOutOfRange) })
      expect(fine).toMatchObject({ value: { records: [{ offset: 0 }] } })
      await expect(reader.read(0, -1)).rejects.toThrow(OffsetOutOfRange)
      expect(texts((await reader.read(0, 2)).records)).toEqual(['c'])
    })

    it('trims only forwards and within the log', async () => {
      await topic.append(0, ['a', 'b', 'c'].map(record))
      for (const before of [-1, 0, 1.5, NaN]) await expect(topic.trim(0, before)).rejects.toThrow('positive')
      await expect(topic.trim(0, 4)).rejects.toThrow(OffsetOutOfRange)
      expect(await topic.range(0)).toEqual({ start: 0, end: 3 })
      await topic.trim(0, 2)
      await topic.trim(0, 1)
      expect(await topic.range(0)).toEqual({ start: 2, end: 3 })
    })

    it('keeps its range across a restart, even when it is trimmed empty', async () => {
      await topic.append(0, ['a', 'b'].map(record))
      await topic.append(1, ['c', 'd'].map(record))
      await Promise.all([topic.trim(0, 2), topic.trim(1, 1), topic.append(1, [record('e')])])
      await reopen()
      expect(await topic.range(0)).toEqual({ start: 2, end: 2 })
      expect(await topic.range(1)).toEqual({ start: 1, end: 3 })
      expect(await topic.append(0, [record('f')])).toBe(2)
      expect(texts(await readAll(topic, 1, 1))).toEqual(['d', 'e'])
    })

    it('rejects reads in flight when their reader or the log closes, and everything afterwards', async () => {
      const [first, second] = [topic.reader(), topic.reader()]
      const outcomes: string[] = []
      for (const reader of [first, second]) {
        void (async () => {
          for (;;) await reader.read(0, 0)
        })().catch((error) => outcomes.push(error.message))
      }
      await first.close()
      await eventually(() => expect(outcomes).toEqual([expect.stringContaining('closed')]))
      await log.close()
      await eventually(() => expect(outcomes[1]).toContain('closed'))
      await expect(topic.append(0, [record('a')])).rejects.toThrow('closed')
      await expect(topic.end(0)).rejects.toThrow('closed')
      await expect(topic.reader().read(0, 0)).rejects.toThrow('closed')
    })
  })
}
