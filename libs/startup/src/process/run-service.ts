import { isatty } from 'node:tty'
import { setFlagsFromString } from 'node:v8'
import type { Logger } from '#log'
import type { Reloaders, Settings, SettingsSources } from '#settings'
import { createLogger } from './logger.js'
import { Reloading } from './reloading.js'

/** After this long, a shutdown is considered stuck. Exiting then loses no acknowledged write. */
const SHUTDOWN_MS = 25_000

/** A process that is listening, though perhaps still catching up. */
export interface Service {
  /** The HTTP URL, as reached from this machine. */
  url: string
  tcp?: string
  reloaders: Reloaders
  /** Rejects with a `StartError` if the node cannot catch up. */
  ready(): Promise<void>
  /** Stops accepting, answers the calls in flight, and closes the node. */
  close(): Promise<void>
}

/**
 * Runs a service until SIGTERM or SIGINT, and exits. `sources` are where the settings came from, and are read again to
 * reload keys. `example` returns a sample request for the service's URL, which is logged at startup.
 */
export async function runService(
  settings: Settings,
  sources: SettingsSources,
  start: (settings: Settings, logger: Logger) => Promise<Service>,
  example: (url: string) => string,
): Promise<never> {
  // With memory to spare, V8 lets garbage reach three times the live heap, and `cacheMegabytes` would say little.
  setFlagsFromString('--heap-growing-percent=50')
  const logger = createLogger(settings.logLevel, 'stdout')
  // The address is logged at every level but `silent`: with port 0 there is no other way to learn it.
  const notice = settings.logLevel === 'silent' ? logger : logger.child({}, { level: 'info' })
  // `on` and not `once`, because one Ctrl-C arrives twice: from the terminal and from npm.
  const signalled = new Promise<NodeJS.Signals>((resolve) =>
    process.on('SIGTERM', resolve).on('SIGINT', resolve),
  )
  // Files that change during the start are noticed once it is over.
  let reload = (): void => {}
  onReloadSignal(() => reload())

  const service = await Promise.race([start(settings, logger), signalled])
  if (typeof service === 'string') process.exit(0)
  const reloading = new Reloading(settings, sources, service.reloaders, logger)
  const watching = new AbortController()
  reload = () => reloading.reload()
  void reloading.watch(watching.signal)
  notice.info({ http: service.url, tcp: service.tcp }, 'listening')

  try {
    if (!(await Promise.race([service.ready(), signalled]))) {
      notice.info({}, 'ready')
      notice.info({}, `try: ${example(service.url)}`)
    }
    logger.info({ signal: await signalled }, 'shutting down')
  } finally {
    watching.abort()
    setTimeout(() => {
      logger.error({}, `still not closed after ${SHUTDOWN_MS / 1000} s; exiting`)
      process.exit(1)
    }, SHUTDOWN_MS)
    await service.close()
  }
  logger.info({}, 'stopped')
  process.exit(0)
}

/** SIGHUP is also sent when the terminal closes. In that case the process exits, or it would keep its ports. */
function onReloadSignal(reload: () => void): void {
  const terminals = [0, 1, 2].filter(isatty)
  process.on('SIGHUP', () => {
    if (terminals.every(isatty)) return reload()
    process.removeAllListeners('SIGHUP').kill(process.pid, 'SIGHUP')
  })
}
