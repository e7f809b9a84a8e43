import { SETTINGS, StartError, type Settings } from './settings.js'

/** Throws a `StartError` that names the setting and the cause, and never its value. */
export function parseSettings(input: unknown): Settings {
  const result = SETTINGS.safeParse(input)
  if (result.success) return result.data
  const { path, message } = result.error.issues[0]!
  throw new StartError(`setting ${path.join('.')}: ${message}`)
}
