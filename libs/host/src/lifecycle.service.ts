import { setMaxListeners } from 'node:events'
import {
  Inject,
  Injectable,
  type BeforeApplicationShutdown,
  type OnApplicationShutdown,
} from '@nestjs/common'
import { NODE, type HostedNode } from './tokens.js'

/** Owns the order of a shutdown. Between its two hooks, Nest closes the servers and waits for their calls. */
@Injectable()
export class Lifecycle implements BeforeApplicationShutdown, OnApplicationShutdown {
  private readonly stop = new AbortController()
  readonly stopping: AbortSignal = this.stop.signal

  constructor(@Inject(NODE) private readonly node: HostedNode) {
    setMaxListeners(0, this.stopping)
  }

  beforeApplicationShutdown(): void {
    this.stop.abort()
    this.node.drain?.()
  }

  onApplicationShutdown(): Promise<void> {
    return this.node.close()
  }
}
