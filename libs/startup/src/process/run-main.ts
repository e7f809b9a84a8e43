import { printable } from '#contract'
import { loadSettings, StartError } from '#settings'
import { runService } from './run-service.js'

/** The whole of an application's `main.ts`. Settings come from the environment, and the file that it names. */
export async function runMain(start: Parameters<typeof runService>[2]): Promise<never> {
  const tell = (message: string): void => console.error(`sojourn: ${printable(message)}`)
  try {
    const sources = { environment: process.env, warn: (text: string) => tell(`warning: ${text}`) }
    return await runService(loadSettings(sources), sources, start, (url) => `curl ${url}/health/ready`)
  } catch (error) {
    if (!(error instanceof StartError)) throw error
    tell(error.message)
    process.exit(1)
  }
}
