import 'reflect-metadata'
import type { Server } from 'node:net'
import type { DynamicModule, LoggerService } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import type { NestFastifyApplication } from '@nestjs/platform-fastify'
import type { Logger } from '#log'
import type { Service } from '#process'
import {
  addressOf,
  advertisedAddressOf,
  explainListenError,
  reloadCertificate,
  type Binding,
} from './binding.js'
import { HttpAdapter } from './http.adapter.js'
import type { Peers } from './peers.js'
import { NODE, type HostedNode } from './tokens.js'

export function createApplication(
  module: DynamicModule,
  binding: Binding,
  peers: Peers,
  logger: Logger,
): Promise<NestFastifyApplication> {
  // Nest also throws every important error that it logs, and those are reported with clearer messages.
  const debug = (message: unknown): void => logger.debug({ from: 'nest' }, String(message))
  const quiet: LoggerService = { log: debug, warn: debug, error: debug }
  return NestFactory.create<NestFastifyApplication>(module, new HttpAdapter(binding, peers), {
    logger: quiet,
    bodyParser: false,
    abortOnError: false,
  })
}

/** Opens the ports and announces them. If one cannot be opened, the application and its node are closed. */
export async function listen(app: NestFastifyApplication, binding: Binding, port: number): Promise<Service> {
  try {
    await app.listen(port, binding.address).catch((error) => explainListenError(error, 'httpPort'))
    await app.startAllMicroservices().catch((error) => explainListenError(error, 'tcpPort'))
  } catch (error) {
    await app.close()
    throw error
  }

  const node = app.get<HostedNode>(NODE)
  const http = app.getHttpServer()
  const tcp = app.getMicroservices()[0]?.unwrap<Server>()
  node.announce({ http: advertisedAddressOf(http, binding), tcp: tcp && advertisedAddressOf(tcp, binding) })
  return {
    url: `${binding.tls ? 'https' : 'http'}://${addressOf(http, '127.0.0.1')}`,
    tcp: tcp && addressOf(tcp, '127.0.0.1'),
    reloaders: {
      ...node.reloaders,
      'the certificate': (settings) => reloadCertificate(binding, settings, tcp ? [http, tcp] : [http]),
    },
    ready: () => node.ready(),
    close: () => app.close(),
  }
}
