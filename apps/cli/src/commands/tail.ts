import { setTimeout as sleep } from 'node:timers/promises'
import { Option, type Command } from 'commander'
import type { MemberEvent, SessionEvent } from '#contract'
import { EVENT_HEADING, eventCells } from '../event-rows.js'
import { CommandError } from '../failure.js'
import { NodeAway, Remote, remoteCommand, type RemoteOptions } from '../remote.js'
import { printJson, remark, Table } from '../terminal.js'

interface TailOptions extends RemoteOptions {
  type?: string
  after?: string
  positions?: boolean
}

const RECONNECT_MS = 1000

export function tail(program: Command): void {
  remoteCommand(program, 'tail', 'print events as they happen, until interrupted')
    .option('--type <a,b>', 'only events of these types')
    .option('--after <cursor>', 'start behind this cursor, not now')
    .addOption(
      new Option(
        '--positions',
        'like --json, and print the cursor alone when it moves in quiet times',
      ).implies({ json: true }),
    )
    .action(async (options: TailOptions) => {
      const table = new Table(EVENT_HEADING)
      for await (const item of follow(new Remote(options), options)) {
        if ('type' in item) await (options.json ? printJson(item) : table.print([eventCells(item)]))
        else if (options.positions) await printJson(item)
      }
    })
}

/** Yields events and cursors. After the first successful connection, it reconnects and resumes if the node is lost. */
async function* follow(
  remote: Remote,
  { type, after }: TailOptions,
): AsyncGenerator<SessionEvent | MemberEvent | { cursor: string }> {
  for (let isFirst = true; ; isFirst = false) {
    const response = await remote.open('v1/events', { type, after }).catch((error: unknown) => {
      if (isFirst || !(error instanceof NodeAway)) throw error
    })
    if (response?.body) {
      remark('Following events. Ctrl-C stops.')
      for await (const { id, event, data } of messagesOf(response.body)) {
        if (event === 'problem') throw new CommandError((JSON.parse(data!) as { detail: string }).detail)
        if (data) yield JSON.parse(data) as SessionEvent | MemberEvent
        else if (id && id !== after) yield { cursor: id }
        after = id ?? after
      }
      remark('Lost the node; trying again.')
    }
    await sleep(RECONNECT_MS)
  }
}

/** Parses server-sent events as a node writes them, one line per field. Ends without error if the connection breaks. */
async function* messagesOf(body: ReadableStream): AsyncGenerator<Partial<Record<string, string>>> {
  let message: Record<string, string> = {}
  let rest = ''
  try {
    for await (const chunk of body.pipeThrough(new TextDecoderStream())) {
      const lines = chunk.split('\n')
      lines[0] = rest + lines[0]
      rest = lines.pop()!
      for (const line of lines) {
        const colon = line.indexOf(': ')
        if (colon > 0) message[line.slice(0, colon)] = line.slice(colon + 2)
        if (line !== '') continue
        yield message
        message = {}
      }
    }
  } catch {
    return
  }
}
