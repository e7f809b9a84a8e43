import { MemoryLevel } from 'memory-level'
import type { Database, Disk } from '#projections'
import type { World } from './world.js'

type Operation = { type: 'put' | 'del'; key: Buffer; value: Buffer }
type Contents = Map<string, Operation>

// The hook that abstract-level gives to its implementations, and leaves out of its typings.
interface Writable {
  _batch(operations: Operation[], options?: object): Promise<void>
}

/** What a machine keeps through a crash: each table as of the last batch that was completed. */
export class Drive {
  readonly tables = new Map<string, Contents>()
  /** Meanwhile batches seem to be written, but are gone after a restart, as from a damaged journal. */
  forgetful = false

  constructor(private readonly world: World) {}

  /** The disk of one process. Once it is closed, as by a crash, nothing that the process still does is kept. */
  mount(): Disk {
    let mounted = true
    return {
      open: async (name) => {
        const contents: Contents = this.tables.get(name) ?? new Map()
        if (mounted) this.tables.set(name, contents)
        const database = await this.copy(name)
        const writable = database as unknown as Writable
        const write = writable._batch.bind(writable)
        writable._batch = async (operations) => {
          await this.world.sleep(1, 20)
          for (const operation of mounted && !this.forgetful ? operations : []) {
            if (operation.type === 'put') contents.set(operation.key.toString(), operation)
            else contents.delete(operation.key.toString())
          }
          await write(operations)
        }
        return database
      },
      erase: async (name) => void (mounted && this.tables.delete(name)),
      close: async () => void (mounted = false),
    }
  }

  /** A table as a process that started now would find it. */
  async copy(name: string) {
    const operations = [...(this.tables.get(name)?.values() ?? [])]
    const database = new MemoryLevel<string, Buffer>({ valueEncoding: 'buffer' })
    await database.open()
    await (database as unknown as Writable)._batch(operations)
    return database as unknown as Database
  }
}
