/** A client of node-redis or ioredis, for one server or for a cluster. Each has only some of these members. */
interface AnyClient {
  pTTL?: (key: string) => unknown
  pttl?: (key: string) => unknown
  /** node-redis */
  scan?: (cursor: string, options: object) => Promise<{ cursor: string | number; keys: string[] }>
  /** In node-redis 4's `legacyMode`, only the methods under `v4` return promises. */
  options?: { legacyMode?: boolean }
  v4?: AnyClient
  masters?: unknown[]
  nodeClient?: (master: unknown) => AnyClient | Promise<AnyClient>
  /** ioredis */
  scanStream?: (options: { match: string; count: number }) => Keys
  nodes?: (role: 'master') => AnyClient[]
}

/** connect-redis 9, or what 7 and 8 have as `client` in place of the client that they were given. */
interface Scanner {
  scanIterator?: (match: string, count: number) => Keys
}

type Keys = AsyncIterable<string | string[]>

const SCAN_KEYS = 1000

export function isRedisClient(value: unknown): boolean {
  return typeof (value as { sendCommand?: unknown } | undefined)?.sendCommand === 'function'
}

/** What a move needs from Redis, and a store's own methods do not give. */
export class RedisAccess {
  private constructor(
    private readonly prefix: string,
    private readonly client: AnyClient,
    private readonly scanner: Scanner,
  ) {}

  /** Undefined unless the store is connect-redis, of any version, or is built like it. */
  static of(store: object, givenClient?: object): RedisAccess | undefined {
    const {
      prefix,
      client = givenClient,
      scanIterator,
    } = store as { prefix?: unknown; client?: object } & Scanner
    if (typeof prefix !== 'string' || !client) return undefined
    const scanner = scanIterator ? store : isRedisClient(client) ? {} : client
    const used: AnyClient = givenClient ?? client
    return new RedisAccess(prefix, (used.options?.legacyMode && used.v4) || used, scanner)
  }

  get canScan(): boolean {
    return this.canScanClient || this.scanner.scanIterator !== undefined
  }

  /** The key's TTL, which alone shows a `touch`. Undefined if it has none, or the client is hidden. */
  async leftMs(id: string): Promise<number | undefined> {
    const { client } = this
    const ms = await (client.pTTL ?? client.pttl)?.call(client, this.prefix + id)
    return typeof ms === 'number' && ms >= 0 ? ms : undefined
  }

  /** Yields the matching keys of every master, as Redis has them: with the client's `keyPrefix`, if it has one. */
  async *keys(pattern: string): AsyncGenerator<string> {
    for await (const scan of this.scans(pattern))
      for await (const keys of scan) yield* [keys].flat().map(String)
  }

  /** Only node-redis 4 and later spell it `pTTL`. Version 3 has a `scan` too, which takes other arguments. */
  private get canScanClient(): boolean {
    const { client } = this
    return isRedisClient(client) && Boolean(client.scanStream ?? client.nodes ?? client.pTTL)
  }

  private async *scans(pattern: string): AsyncGenerator<Keys> {
    const { client } = this
    if (!this.canScanClient) yield this.scanner.scanIterator!(pattern, SCAN_KEYS)
    else if (client.nodes) for (const master of client.nodes('master')) yield scanOf(master, pattern)
    else if (!client.masters) yield scanOf(client, pattern)
    else for (const master of client.masters) yield scanOf(await client.nodeClient!(master), pattern)
  }
}

function scanOf(server: AnyClient, match: string): Keys {
  return server.scanStream?.({ match, count: SCAN_KEYS }) ?? pagesOf(server, match)
}

/** node-redis has a `scanIterator`, but not on a pool or a sentinel. */
async function* pagesOf(server: AnyClient, match: string): Keys {
  let cursor = '0'
  do {
    const page = await server.scan!(cursor, { MATCH: match, COUNT: SCAN_KEYS })
    yield page.keys
    cursor = String(page.cursor)
  } while (cursor !== '0')
}
