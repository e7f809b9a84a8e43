import { jest } from '@jest/globals'
import type { INestApplication, ModuleMetadata } from '@nestjs/common'
import { ClientProxyFactory, Transport } from '@nestjs/microservices'
import { ExpressAdapter } from '@nestjs/platform-express'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { Test } from '@nestjs/testing'
import { SojournError } from '#client'
import type { TestNode } from '#testing'
import {
  SESSIONS,
  SojournModule,
  type SojournTestingOptions,
} from '../../libs/integrations/src/nest/index.js'
import { freePorts } from '../../scripts/ports.js'

export const adapters: [string, () => ExpressAdapter | FastifyAdapter][] = [
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter()],
]

const toClose: { close(): unknown }[] = []

/** Closed after the test, the last first. */
export function closing<T extends { close(): unknown }>(each: T): T {
  toClose.push(each)
  return each
}

afterEach(async () => {
  jest.restoreAllMocks()
  for (const each of toClose.splice(0).reverse()) await each.close()
})

export interface Setup extends ModuleMetadata {
  adapter?: () => ExpressAdapter | FastifyAdapter
  options?: SojournTestingOptions
  prepare?: (app: INestApplication) => unknown
}

/** A listening application on a test node. `logged` has its warnings and errors. */
export async function start({ adapter = adapters[0]![1], options, prepare, ...metadata }: Setup) {
  const logged: string[] = []
  const note = (message: unknown) => void logged.push(String(message))
  const logger = { log() {}, warn: note, error: note }
  const imports = [SojournModule.forTesting(options), ...(metadata.imports ?? [])]
  const module = await Test.createTestingModule({ ...metadata, imports }).compile()
  const app = closing(module.createNestApplication(adapter(), { logger, forceCloseConnections: true }))
  await prepare?.(app)
  await app.listen(0, '127.0.0.1')
  return { app, logged, url: await app.getUrl(), node: app.get<TestNode>(SESSIONS) }
}

/** Makes the application a hybrid, and gives a client of its TCP side. */
export async function connectTcp(app: INestApplication, hybrid = {}) {
  const tcp = {
    transport: Transport.TCP as const,
    options: { host: '127.0.0.1', port: (await freePorts(1))[0] },
  }
  app.connectMicroservice(tcp, hybrid)
  await app.startAllMicroservices()
  return closing(ClientProxyFactory.create(tcp))
}

const monotonicNow = performance.now.bind(performance)

/** Sets the monotonic clock this far ahead, for the rest of the test. */
export function skipTime(ms: number) {
  jest.spyOn(performance, 'now').mockImplementation(() => monotonicNow() + ms)
}

export const down = () => Promise.reject(new SojournError('UNAVAILABLE', 'no node answers'))

export const idIn = (cookie?: string) => cookie!.slice('sid='.length)
