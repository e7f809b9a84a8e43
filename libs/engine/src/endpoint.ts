import { detailsOf, SojournError } from '#contract'
import { DEFAULT_APPLICATION, type Caller } from './admission/applications.js'
import { CallFailure } from './calls/call.js'
import type { Statement } from './cluster/forwarding/cluster-keys.js'
import type {
  FailureReply,
  Forwarded,
  Hello,
  NodeMessage,
  SuccessReply,
  Welcome,
} from './cluster/forwarding/messages.js'
import { elapsedAfter, runHere } from './cluster/procedure.js'
import type { Dispatcher } from './dispatcher.js'
import { acrossRebuilds } from './operations/operation.js'
import type { Parts } from './parts.js'
import { PROCEDURES } from './procedures.js'

/** The holder's side of forwarding. */
export class Endpoint {
  constructor(
    private readonly parts: Parts,
    private readonly dispatcher: Dispatcher,
  ) {}

  /** Whether this node accepts forwarded work. Without API keys it is open to all, so it needs no cluster key. */
  get isOpen(): boolean {
    const { clusterKeys, applications } = this.parts.runtime
    return clusterKeys.isSet || applications.keyless
  }

  private get member(): string {
    return this.parts.membership.id
  }

  /** Throws unless the message comes from a process of this cluster and is addressed to this node. */
  authenticate(message: NodeMessage, tlsSecret: string): void {
    const { clusterKeys } = this.parts.runtime
    if (message.to !== this.member && typeof message.to === 'string')
      throw new SojournError('UNAVAILABLE', 'another node has taken over its address')
    if (
      !this.isOpen ||
      (clusterKeys.isSet && !clusterKeys.keyOf(this.claimOf(message, tlsSecret), message.proof))
    )
      throw new SojournError(
        'UNAUTHENTICATED',
        "only a process with this node's clusterKey may forward to it",
      )
    if (message.to === undefined) throw new SojournError('INVALID_REQUEST', 'this pattern is only for nodes')
  }

  /** For a message that has been authenticated. `gone` aborts when its connection ends. */
  async answer(message: NodeMessage, tlsSecret: string, gone: AbortSignal): Promise<string> {
    return JSON.stringify(
      'nonce' in message ? this.welcome(message, tlsSecret) : await this.run(message, gone).catch(failureOf),
    )
  }

  private claimOf(message: NodeMessage, tlsSecret: string): Statement {
    return 'nonce' in message
      ? ['hello', this.member, tlsSecret, message.nonce]
      : ['forward', this.member, tlsSecret]
  }

  /** Signs the reply with the key that the sender used, which during a rotation may not be this node's first key. */
  private welcome(hello: Hello, tlsSecret: string): Welcome {
    const { clusterKeys } = this.parts.runtime
    const key = clusterKeys.keyOf(this.claimOf(hello, tlsSecret), hello.proof)
    const proof = clusterKeys.prove(['welcome', this.member, tlsSecret, hello.nonce], key)
    return { proof, isStalled: this.parts.replica.isStalled }
  }

  private async run(message: Forwarded, gone: AbortSignal): Promise<SuccessReply> {
    const { parts, dispatcher } = this
    const { timeoutMs, hop, args } = message
    const caller = this.callerOf(message)
    const partition = parts.replica.at(message.partition)
    if (!partition) throw new CallFailure('it does not hold that partition', false)

    if ('method' in message) {
      const request = { ...(args as { commandId?: string; elapsedMs?: number }), timeoutMs }
      if (request.commandId !== undefined) request.elapsedMs = elapsedAfter(hop, request.elapsedMs)
      return { result: await dispatcher.call(caller, message.method, request, gone, true) }
    }

    const procedure = PROCEDURES.get(message.procedure)
    if (!procedure) throw new CallFailure(`it has no procedure "${message.procedure}"`, false)
    // No quota applies, since the call already counts against that of the node that forwarded it.
    return parts.background.run(timeoutMs, async (call) => {
      const context = { runtime: parts.runtime, parts, partition, caller, call, hop }
      const work = acrossRebuilds(call, () => runHere(procedure, context, args as never))
      return { result: await call.whileConnected(gone, work), sent: call.sent, rowBytes: call.rowBytes }
    })
  }

  /** This node's policy applies, so an application that it does not know is refused rather than given defaults. */
  private callerOf({ caller }: Forwarded): Caller {
    const { applications, clusterKeys } = this.parts.runtime
    const application = applications.all.find(({ name }) => name === caller.application)
    if (!application || (!clusterKeys.isSet && application.name !== DEFAULT_APPLICATION))
      throw new CallFailure(`it does not serve the application "${caller.application}"`, false)
    return { ...caller, application }
  }
}

function failureOf(error: unknown): FailureReply {
  if (!(error instanceof SojournError)) throw error
  const { code, message } = error
  return {
    error: { code, message, ...detailsOf(error) },
    why: error instanceof CallFailure ? error.why : undefined,
  }
}
