import { getHeapStatistics } from 'node:v8'
import type { MicroserviceOptions } from '@nestjs/microservices'
import { SessionNode } from '#engine'
import {
  isLoopback,
  resolveBinding,
  Peers,
  createApplication,
  listen,
  reportProcess,
  type Service,
} from '#host'
import type { Logger } from '#log'
import { StartError, type Settings } from '#settings'
import { FreezeWatch } from './calls/freeze-watch.js'
import { SessionApiModule } from './session-api.module.js'
import { TcpServer } from './tcp/tcp.server.js'

export async function startSessionApi(settings: Settings, logger: Logger): Promise<Service> {
  assertCacheFits(settings)
  const binding = await resolveBinding(settings)
  const node = await SessionNode.open(settings, { logger, role: 'api' })
  if (node.keyless && !isLoopback(binding.address)) {
    await node.close()
    throw new StartError(
      `setting host: with no API key a node listens only on loopback, not on ${settings.host}; set apiKey, or add a key from \`sojourn key\``,
    )
  }

  const peers = new Peers(settings, logger)
  peers.report(node.instruments)
  reportProcess(node, 'api', settings)
  const module = SessionApiModule.forRoot(node, peers, settings.host, logger)
  const app = await createApplication(module, binding, peers, logger)
  const strategy = new TcpServer(binding, settings.tcpPort, {
    node,
    freeze: app.get(FreezeWatch),
    peers,
    logger,
  })
  app.connectMicroservice<MicroserviceOptions>({ strategy }, { inheritAppConfig: true })
  return listen(app, binding, settings.httpPort ?? 7400)
}

/** A cache that outgrows the heap kills the process, but only once there are enough sessions. The chart sizes it alike. */
function assertCacheFits({ cacheMegabytes }: Settings): void {
  const needed = Math.ceil(cacheMegabytes * 1.25 + 96)
  const limit = Math.floor(getHeapStatistics().heap_size_limit / 2 ** 20)
  if (needed <= limit) return
  throw new StartError(
    `setting cacheMegabytes: ${cacheMegabytes} needs a heap of ${needed} MiB, and this process has ${limit}; lower it, or set NODE_OPTIONS=--max-old-space-size=${needed}`,
  )
}
