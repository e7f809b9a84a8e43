import { once } from 'node:events'
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { Controller, Get, Inject, Req, Res, UseGuards } from '@nestjs/common'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { sleep } from '#async'
import type { EventPage } from '#client/core'
import type { Caller, SessionNode } from '#engine'
import { failureOf, Lifecycle, problemJson, LOGGER, NODE } from '#host'
import type { Logger } from '#log'
import { ApiKeyGuard, CurrentCaller } from '../auth/api-key.guard.js'
import { Fields } from '../calls/fields.decorator.js'
import { headerOf } from '../calls/read-request.js'
import { Operation } from '../calls/route.js'

type Page = EventPage<object>
type NextPage = (after: unknown, waitMs: number) => Promise<Page>

const KEEP_ALIVE_MS = 5000
const RETRY_MS = 500

/** Server-sent events, as one poll of the engine after another. */
@Controller()
@UseGuards(ApiKeyGuard)
export class EventStreamController {
  constructor(
    @Inject(NODE) private readonly node: SessionNode,
    @Inject(LOGGER) private readonly logger: Logger,
    @Inject(Lifecycle) private readonly lifecycle: Lifecycle,
  ) {}

  @Get('/v1/events')
  @Operation('events', 'Follow events as they happen', ['type', 'after'])
  async events(
    @CurrentCaller() caller: Caller,
    @Fields() selection: { after?: unknown },
    @Req() request: FastifyRequest,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const over = new AbortController()
    reply.raw.once('close', () => over.abort())
    const poll: NextPage = async (after, waitMs) => {
      const fields = { ...selection, after, waitMs, timeoutMs: waitMs + 5000 }
      return JSON.parse((await this.node.call(caller, 'events', fields, over.signal)).json) as Page
    }

    // A browser reconnects to the same URL, so `Last-Event-ID` is newer than the query. Poll once before sending the
    // headers, so that a listener that has the headers misses no event, and a refusal is an ordinary HTTP error.
    const first = await poll(headerOf(request, 'last-event-id') || selection.after, 0)
    const { raw: response } = reply.hijack()
    response.writeHead(200, {
      ...(reply.getHeaders() as OutgoingHttpHeaders),
      'content-type': 'text/event-stream; charset=utf-8',
      'x-accel-buffering': 'no',
    })
    if (request.method === 'HEAD' || response.destroyed) return void response.end()

    const finish = (): void => {
      over.abort()
      if (response.writableNeedDrain) response.destroy()
      else response.end()
    }
    const { stopping } = this.lifecycle
    stopping.addEventListener('abort', finish)
    if (!stopping.aborted) await this.stream(response, first, poll, over.signal)
    stopping.removeEventListener('abort', finish)
    response.end()
  }

  /** Polls for the next page only once the last is written out, so a slow listener buffers at most one page. */
  private async stream(
    response: ServerResponse,
    first: Page,
    poll: NextPage,
    over: AbortSignal,
  ): Promise<void> {
    let writtenAt = -Infinity
    let isWaiting = false
    for (let page = first; !over.aborted;) {
      if (page.events.length > 0 || performance.now() - writtenAt >= KEEP_ALIVE_MS / 2) {
        writtenAt = performance.now()
        if (!response.write(textOf(page))) await once(response, 'drain', { signal: over }).catch(() => {})
        if (over.aborted) return
      }
      try {
        page = await poll(page.next, KEEP_ALIVE_MS)
        isWaiting = false
      } catch (error) {
        if (over.aborted) return
        const failure = failureOf(error, this.logger)
        if (failure.code !== 'UNAVAILABLE') {
          return void response.write(`event: problem\ndata: ${problemJson(failure)}\n\n`)
        }
        // Send an SSE comment, because listeners treat a `problem` event as the end of the stream.
        if (!isWaiting) response.write(`: waiting ${problemJson(failure)}\n\n`)
        isWaiting = true
        page = { events: [], next: page.next }
        await sleep(RETRY_MS, over)
      }
    }
  }
}

/** An empty page still sends an SSE `id`, so that a listener that has had no event resumes at the right position. */
function textOf({ events, next }: Page): string {
  if (events.length === 0) return `: keep-alive\nid: ${next}\n\n`
  return events.map((event) => `id: ${event.cursor}\ndata: ${JSON.stringify(event)}\n\n`).join('')
}
