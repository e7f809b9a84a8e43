import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { DiskUse } from './disk-use.js'

describe('DiskUse', () => {
  const root = mkdtempSync(join(tmpdir(), 'sojourn-test-'))
  afterAll(() => rmSync(root, { recursive: true }))

  function write(path: string, bytes: number) {
    mkdirSync(dirname(join(root, path)), { recursive: true })
    writeFileSync(join(root, path), Buffer.alloc(bytes))
  }

  it("adds up one process's files by store, and does not measure again for the next scrape", async () => {
    write('api/sessions-0/1.ldb', 1)
    write('api/sessions-11/1.ldb', 2)
    write('api/audit-0/1.ldb', 10)
    write('api/audit-backfill-0/1.ldb', 20)
    write('log/inner/1.ldb', 100)
    write('scavenger/sessions-0/1.ldb', 1000)
    const disk = new DiskUse(join(root, 'api'), join(root, 'log'))
    const { used, volume } = await disk.read()
    expect(used).toEqual({ sessions: 3, audit: 30, log: 100 })
    expect(volume!.free).toBeGreaterThan(0)
    expect(volume!.size).toBeGreaterThan(volume!.free)

    write('api/sessions-0/2.ldb', 4)
    expect((await disk.read()).used.sessions).toBe(3)
  })

  it('reports nothing of a folder that is gone, and does not fail', async () => {
    expect(await new DiskUse(join(root, 'gone')).read()).toEqual({ used: {}, volume: undefined })
  })
})
