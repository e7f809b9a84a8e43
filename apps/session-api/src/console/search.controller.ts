import { Controller, HttpCode, Inject, Post, Req, UseGuards } from '@nestjs/common'
import type { FastifyRequest } from 'fastify'
import type { Caller, SessionNode } from '#engine'
import { invalid, NODE } from '#host'
import { ApiKeyGuard, CurrentCaller } from '../auth/api-key.guard.js'
import { readRequest } from '../calls/read-request.js'
import type { Route } from '../calls/route.js'
import { search, type Matches } from './search.js'

/** As much as a request's headers can hold, so that any `Cookie` header fits. */
const MAX_TEXT_LENGTH = 16_384

const ROUTE: Route = {
  method: 'find',
  name: 'search',
  summary: "Tell the console what a search's text stands for",
  verb: 'POST',
  path: '/v1/console/search',
  status: 200,
  headers: new Map(),
  query: new Map(),
  body: new Map([['text', { type: 'string' }]]),
}

/** The text comes in the body, since it may be a session's id, and proxies log queries. */
@Controller()
@UseGuards(ApiKeyGuard)
export class SearchController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  @Post(ROUTE.path)
  @HttpCode(ROUTE.status)
  search(@CurrentCaller() caller: Caller, @Req() request: FastifyRequest): Promise<Matches> {
    const { text } = readRequest(ROUTE, request)
    if (typeof text !== 'string' || text.length > MAX_TEXT_LENGTH)
      throw invalid(`field "text" must be a string of at most ${MAX_TEXT_LENGTH} characters`)
    return search(this.node, caller, text)
  }
}
