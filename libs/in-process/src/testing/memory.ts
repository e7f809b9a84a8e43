import { MemoryLevel } from 'memory-level'
import { openMemoryLog, type Log, type Logger } from '#log'
import type { Database, Disk } from '#projections'

// MemoryLevel and LevelDB are both abstract-level databases, and the engine uses only what that defines.

export async function memoryLog(logger: Logger): Promise<Log> {
  const database = new MemoryLevel<Buffer, Buffer>({ keyEncoding: 'buffer', valueEncoding: 'buffer' })
  await database.open()
  return openMemoryLog(database as unknown as Parameters<typeof openMemoryLog>[0], logger)
}

export function memoryDisk(): Disk {
  const tables = new Map<string, MemoryLevel<string, Buffer>>()
  return {
    async open(name) {
      const table = tables.get(name) ?? new MemoryLevel<string, Buffer>({ valueEncoding: 'buffer' })
      tables.set(name, table)
      await table.open()
      return table as unknown as Database
    },
    erase: (name) => Promise.resolve(void tables.delete(name)),
    close: () => Promise.resolve(tables.clear()),
  }
}
