import {
  DEFAULT_TIMEOUT_MS,
  SojournError,
  assertErasable,
  assertRevocable,
  assertJson,
  assertValues,
  quote,
  randomToken,
  OPERATORS,
  type Method,
} from '#contract'
import type * as Api from '#contract'
import { BEFORE_CLOSE, type Closing } from './closing.js'
import { Copies, type Tag } from './copies.js'
import { PolledStream } from './event-stream.js'
import { untilDone } from './until-done.js'

/** The deepest nesting level at which a value starts in a request, as in `edit[0].value`. */
const FIELD_DEPTH = 3
const MAX_ID_TRIES = 32

/**
 * The base class of every `Sessions`, whatever the transport. It turns each method into one flat request that is safe
 * to send twice: ids, secrets and command ids are generated here, before the first attempt. The frequent requests
 * begin with a field of their own, since an object that begins with a spread is ten times slower to make.
 */
export abstract class BaseSessions implements Api.Sessions, Closing {
  readonly [BEFORE_CLOSE] = new Set<() => Promise<void>>()
  private readonly streams = new Set<PolledStream<Api.SessionEvent | Api.ErasedEvent | Api.MemberEvent>>()
  private readonly copies?: Copies
  private closed = false

  /** `copyBytes` limits the size of the cache of sessions that were read. Zero disables the cache. */
  constructor(
    copyBytes = 0,
    private readonly timeoutMs = DEFAULT_TIMEOUT_MS,
  ) {
    if (copyBytes > 0) this.copies = new Copies(copyBytes)
  }

  /** Sends the request and resolves to the parsed response. Must copy the request before returning. */
  protected abstract call<T>(method: Method, request: object): Promise<T>

  /** Releases the node or the connections to it. Called after every event stream has closed and left its group. */
  protected abstract disconnect(): Promise<void>

  async create<A = Api.Attributes>(
    fields: Api.NewSession = {},
    options: Api.CreateOptions = {},
  ): Promise<Api.SessionWithId<A>> {
    assertValues(fields)
    if (fields.replaces !== undefined) this.copies?.forget(fields.replaces)
    const commandId = options.commandId ?? randomToken(12)
    const request = { timeoutMs: undefined, ...fields, ...options, id: fields.id ?? randomToken(), commandId }
    const until = performance.now() + (options.timeoutMs ?? this.timeoutMs)
    // A new id most likely falls into another partition, so a creation gets past the loss of a share.
    for (let tries = 1; ; tries++, request.id = randomToken()) {
      try {
        return await this.call('create', { ...request })
      } catch (error) {
        const { code, noHolder } = error as Partial<SojournError>
        const mayRetry = fields.id === undefined && tries < MAX_ID_TRIES && performance.now() < until
        if (!mayRetry || !noHolder || code !== 'UNAVAILABLE') throw error
        request.timeoutMs = Math.max(1, Math.floor(until - performance.now()))
      }
    }
  }

  get<A = Api.Attributes>(id: string, options?: Api.ReadOptions): Promise<Api.Session<A> | null> {
    return this.read('get', id, options)
  }

  access<A = Api.Attributes>(
    id: string,
    options?: Api.ReadOptions & Api.AnswerOptions,
  ): Promise<Api.Session<A> | null> {
    return this.read('access', id, options)
  }

  touch(id: string, onError: (error: SojournError) => void = () => {}): void {
    this.access(id, { withAttributes: false }).catch(onError)
  }

  async update<A = Api.Attributes>(
    id: string,
    changes: Api.Changes,
    options: Api.UpdateOptions = {},
  ): Promise<Api.UpdatedSession<A>> {
    const commandId = options.commandId ?? randomToken(12)
    const request = { timeoutMs: undefined, ...changes, ...options, id, commandId }
    assertValues(request)
    moveUndefined(request, 'set', 'remove')
    moveUndefined(request, 'notes', 'removeNotes')
    return this.call('update', request)
  }

  renewId<A = Api.Attributes>(
    id: string,
    options: Api.CallOptions & { secret?: string } = {},
  ): Promise<Api.SessionWithId<A>> {
    this.copies?.forget(id)
    return this.call('renewId', { ...options, id, secret: options.secret ?? randomToken() })
  }

  async passivate(id: string, options?: Api.CallOptions): Promise<void> {
    await this.call('passivate', { ...options, id })
  }

  async invalidate(id: string, options?: Api.InvalidateOptions): Promise<void> {
    this.copies?.forget(id)
    await this.call('invalidate', { ...options, id })
  }

  recall<A = Api.Attributes>(id: string, options: Api.RecallOptions): Promise<Api.RecalledSession<A> | null> {
    return this.call('recall', { ...options, id })
  }

  verify(id: string, options?: Parameters<Api.Sessions['verify']>[1]): Promise<Api.Answers['Verified']> {
    return this.call('verify', { ...options, id })
  }

  async devices(id: string, options?: Api.CallOptions): Promise<Api.Device[]> {
    return (await this.call<Api.Answers['Devices']>('devices', { ...options, id })).devices
  }

  logoutDevice(id: string, handle: string, options?: Api.CallOptions): Promise<{ ended: number }> {
    return this.call('logoutDevice', { commandId: randomToken(12), ...options, id, handle })
  }

  logoutOthers(id: string, options?: Api.CallOptions): Promise<{ ended: number }> {
    return this.call('logoutOthers', { commandId: randomToken(12), ...options, id })
  }

  find(
    filter?: Api.Filter & Api.ShortHandle & Api.Paging & Api.AnswerOptions,
    options?: Api.ReadOptions,
  ): Promise<Api.SessionPage> {
    return this.select('find', { ...filter, ...options })
  }

  count(filter?: Api.Filter, options?: Api.ReadOptions): Promise<number> {
    return this.select('count', { ...filter, ...options })
  }

  async revoke(filter: Api.Filter & { all?: true }, options?: Api.RevokeOptions): Promise<{ ended: number }> {
    const request = { ...filter, ...options }
    assertRevocable(request)
    return this.changeAll('revoke', request)
  }

  async amend(
    filter: Api.Filter & { all?: true },
    changes: Api.Amendment,
    options?: Api.AmendOptions,
  ): Promise<{ amended: number; warning?: string }> {
    assertRevocable({ ...filter }, 'amend')
    // In the flat request, a change of `principal` would be mistaken for part of the filter.
    const other = Object.keys(changes ?? {}).find((field) => !(OPERATORS as string[]).includes(field))
    if (other !== undefined) {
      throw new SojournError('INVALID_REQUEST', `amend changes attributes and notes, and not ${quote(other)}`)
    }
    const request = { ...filter, ...changes, ...options }
    assertValues(request)
    moveUndefined(request, 'set', 'remove')
    moveUndefined(request, 'notes', 'removeNotes')
    return this.changeAll('amend', request)
  }

  inspect(handle: string, options?: Api.InspectOptions): Promise<Api.InspectedSession | null> {
    return this.call('inspect', { ...options, handle })
  }

  warm(filter?: Api.Filter, options?: Api.ReadOptions): Promise<{ loaded: number }> {
    return this.select('warm', { ...filter, ...options })
  }

  stats(options?: Api.ReadOptions & { reset?: boolean }): Promise<Api.Stats> {
    return this.call('stats', { ...options })
  }

  cluster(options?: Api.CallOptions): Promise<Api.Cluster> {
    return this.call('cluster', { ...options })
  }

  groups(options?: Api.Paging & Api.CallOptions): Promise<Api.GroupPage> {
    return this.call('groups', { ...options })
  }

  resetGroup(name: string, options: { to: string } & Api.CallOptions): Promise<Api.ConsumerGroup> {
    return this.call('resetGroup', { ...options, name })
  }

  deleteGroup(name: string, options?: Api.CallOptions): Promise<{ deleted: boolean }> {
    return this.call('deleteGroup', { ...options, name })
  }

  history(query?: Api.HistoryQuery, options?: Api.ReadOptions): Promise<Api.HistoryPage> {
    return this.call('history', { ...query, ...options })
  }

  async erase(target: Api.ErasureTarget, options?: Api.EraseOptions): Promise<Api.ErasureResult> {
    const request = { ...target, ...options }
    assertErasable(request)
    return this.changeAll('erase', request)
  }

  events<T extends Api.EventType | Api.ErasedEventType | Api.MemberEventType = Api.EventType>(
    options: Api.EventsOptions<T> = {},
  ): Api.EventStream<Api.EventOf<T>> {
    const stream = new PolledStream<Api.EventOf<T>>(
      (request) => this.call('events', request),
      options,
      () => this.streams.delete(stream),
    )
    this.streams.add(stream)
    // Otherwise a stream that is opened after `close` would retry for ever.
    if (this.closed) void stream.close()
    return stream
  }

  async close(): Promise<void> {
    this.closed = true
    await Promise.all([...this.streams].map((stream) => stream.close()))
    await Promise.all([...this[BEFORE_CLOSE]].map((finish) => finish()))
    await this.disconnect()
  }

  private read<A>(
    method: 'get' | 'access',
    id: string,
    options?: Api.ReadOptions & Api.AnswerOptions,
  ): Promise<Api.Session<A> | null> {
    const ask = <T>(copy?: Tag): Promise<T> =>
      this.call(method, { timeoutMs: undefined, ...options, id, copy })
    if (!this.copies || options?.withAttributes === false) return ask()
    return this.copies.read(id, ask) as Promise<Api.Session<A> | null>
  }

  private changeAll<T>(
    method: 'revoke' | 'amend' | 'erase',
    request: Api.Filter & Api.RevokeOptions,
  ): Promise<T> {
    assertJson(request.value, () => 'field "value"')
    assertJson(request, () => 'the request', -FIELD_DEPTH)
    // Copies the request, so that resumed calls send the same one even if the caller mutates its objects meanwhile.
    const json = JSON.stringify({ ...request, commandId: request.commandId ?? randomToken(12) })
    return untilDone(
      (resumption) => this.call(method, { ...(JSON.parse(json) as object), ...resumption }),
      () => !this.closed,
    )
  }

  private async select<T>(method: Method, request: Api.Filter): Promise<T> {
    assertJson(request.value, () => 'field "value"')
    return this.call(method, request)
  }
}

/** JSON has no `undefined`, so this moves the names that are set to `undefined` to the list of removals. */
function moveUndefined(changes: Api.Changes, from: 'set' | 'notes', to: 'remove' | 'removeNotes'): void {
  const values = changes[from]
  if (!values || !Object.values(values).includes(undefined)) return
  const entries = Object.entries(values)
  changes[from] = Object.fromEntries(entries.filter(([, value]) => value !== undefined))
  changes[to] = [
    ...(changes[to] ?? []),
    ...entries.filter(([, value]) => value === undefined).map(([name]) => name),
  ]
}
