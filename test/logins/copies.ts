// Every place where Sojourn keeps or shows what sessions held, each as one text that can be searched.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import type { Sessions } from '#contract'
import { parseSettings, type SettingsInput } from '#settings'
import { backup, snapshot, startRelay } from '../../apps/cli/src/tools/index.js'
import { readTopic, silent, withAdmin } from '../support/kafka.js'
import { filesIn } from '../support/person.js'
import { eventually, tempFolder } from '../support/processes.js'
import { quiet, replayed, wholeHistory } from '../tools/support.js'

/** Whether the text has the secret as it is, in hexadecimal, or at any offset within base64. */
export function holds(text: string, secret: string) {
  const inBase64 = (['base64', 'base64url'] as const).flatMap((encoding) =>
    [0, 1, 2].map((skipped) => Buffer.from(secret.slice(skipped, skipped + 24)).toString(encoding)),
  )
  const start = secret.slice(0, 24)
  return [start, Buffer.from(start).toString('hex'), ...inBase64].some((form) => text.includes(form))
}

/** The live sessions, as listed and as inspected. */
export async function presentOf(sessions: Sessions) {
  const { sessions: found } = await sessions.find({ limit: 1000 })
  const inspected = await Promise.all(found.map(({ handle }) => sessions.inspect(handle)))
  return { find: JSON.stringify(found), inspect: JSON.stringify(inspected) }
}

export async function pastOf(sessions: Sessions) {
  const history = await wholeHistory(sessions)
  const states = []
  for (const { handle, eventId } of history) states.push(await sessions.inspect(handle, { eventId }))
  return { history: JSON.stringify(history), 'past states': JSON.stringify(states) }
}

export async function exportsOf(log: SettingsInput) {
  const settings = parseSettings({ ...log, dataDir: tempFolder() })
  const events = await replayed(settings)
  const file = join(tempFolder(), 'backup')
  await backup(settings, file, quiet)
  const options = { from: 'beginning', retentionSeconds: 3600, withValues: true } as const
  const relay = await startRelay(settings, options, silent)
  await eventually(() => relay.published >= events.length).finally(() => relay.close())
  return { replay: JSON.stringify(events), backup: readFileSync(file, 'latin1') }
}

/** Every topic of the log, after a snapshot. The records are read through Kafka, so they come uncompressed. */
export async function topicsOf(log: SettingsInput) {
  await snapshot(parseSettings({ ...log, dataDir: tempFolder() }), quiet)
  const texts: Record<string, string> = {}
  for (const topic of await withAdmin((admin) => admin.listTopics())) {
    if (!topic.startsWith(`${log.topicPrefix}.`)) continue
    const records = await readTopic(topic)
    const parts = records.flatMap(({ key, value }) => [key?.toString('latin1'), value?.toString('latin1')])
    texts[`topic ${topic.split('.').at(-1)}`] = parts.join()
  }
  return texts
}

/** The folder of a stopped node: its files, and its databases' rows, which the files may hold compressed. */
export async function folderOf(folder: string) {
  let text = await filesIn(folder)
  for (const { name, parentPath } of readdirSync(folder, { recursive: true, withFileTypes: true })) {
    if (name !== 'CURRENT') continue
    const database = new ClassicLevel<Buffer, Buffer>(parentPath, {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
    })
    for await (const row of database.iterator()) text += Buffer.concat(row).toString('latin1')
    await database.close()
  }
  return text
}
