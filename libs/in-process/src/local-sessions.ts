import { pino } from 'pino'
import { BaseSessions, startSpan, traced } from '#client/core'
import type { Method, Sessions } from '#contract'
import { DEFAULT_APPLICATION, SessionNode, type Caller, type RuntimeOptions } from '#engine'
import type { Logger } from '#log'
import { parseSettings, StartError, type Settings, type SettingsInput } from '#settings'

export interface NodeOptions extends Omit<SettingsInput, 'share'> {
  /** The application whose sessions to use. Default: `default`. No API key is needed, only access to the log. */
  application?: string
  /** For example, a pino logger. By default, warnings and errors go to stderr as JSON. */
  logger?: Logger
}

/** `Sessions` on a node in this process. `close` also closes the node. */
export class LocalSessions extends BaseSessions {
  constructor(
    private readonly node: SessionNode,
    private readonly caller: Caller,
  ) {
    super(node.copyBytes)
  }

  protected async call<T>(method: Method, request: object): Promise<T> {
    const { json } = await traced(startSpan(method), this.node.call(this.caller, method, request))
    return JSON.parse(json) as T
  }

  protected disconnect(): Promise<void> {
    return this.node.close()
  }
}

/** Starts a node inside this process, and resolves once it has caught up with the log. */
export async function openNode(options: NodeOptions = {}): Promise<Sessions> {
  const { settings, application = DEFAULT_APPLICATION, logger } = parseNodeOptions(options)
  const node = await startNode(settings, { logger })
  return new LocalSessions(node, node.trusted(application))
}

/** Resolves once the node is ready. If it fails to become ready, closes the node and rejects. */
export async function startNode(settings: Settings, environment: RuntimeOptions): Promise<SessionNode> {
  const node = await SessionNode.open(settings, { ...environment, role: 'node' })
  try {
    await node.ready()
    return node
  } catch (error) {
    await node.close()
    throw error
  }
}

export function parseNodeOptions({ application, logger, ...input }: NodeOptions): {
  settings: Settings
  application?: string
  logger: Logger
} {
  if (application !== undefined && !/^[\w.-]{1,64}$/.test(application)) {
    throw new StartError('option application: must be 1 to 64 letters, digits, dots, dashes or underscores')
  }
  if ((input as SettingsInput).share !== undefined)
    throw new StartError(
      'setting share is only for `sojourn serve`: a node inside a program holds every partition',
    )
  const settings = parseSettings(input)
  return {
    settings,
    application,
    logger: logger ?? pino({ name: 'sojourn', level: input.logLevel ?? 'warn' }, process.stderr),
  }
}
