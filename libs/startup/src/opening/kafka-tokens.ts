import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { messageOf } from '#async'
import type { OauthBearer, OauthToken } from '#log'
import { StartError, type KafkaTokenProvider, type Settings } from '#settings'

const TIMEOUT_MS = 4000
const MAX_ANSWER_BYTES = 256 * 1024
/** Printable ASCII without spaces. Anything else would break the SASL message that carries the token. */
const TOKEN = /^[\x21-\x7e]+$/

/** SASL OAUTHBEARER, with tokens from where the settings say. No error repeats a secret or a token. */
export async function oauthBearer(settings: Settings): Promise<OauthBearer> {
  const { kafkaOauthProvider: given, kafkaOauthExtensions: extensions } = settings
  const provider = typeof given === 'string' ? await load(given) : given
  const supplyToken = (): Promise<OauthToken> => (provider ? askProvider(provider) : askEndpoint(settings))
  return { mechanism: 'oauthbearer', supplyToken, extensions }
}

async function load(path: string): Promise<KafkaTokenProvider> {
  const what = `setting kafkaOauthProvider: ${path}`
  const module = (await import(pathToFileURL(resolve(path)).href).catch((cause: unknown) => {
    throw new StartError(`${what} cannot be loaded: ${messageOf(cause)}`, { cause })
  })) as { default?: unknown }
  if (typeof module.default === 'function') return module.default as KafkaTokenProvider
  throw new StartError(`${what} must export, as default, a function that gives a token`)
}

async function askProvider(provider: KafkaTokenProvider): Promise<OauthToken> {
  const given = await provider()
  const { token: text, expiresAt } = typeof given === 'string' ? { token: given } : { ...given }
  // A token that was read from a file often ends in a line break.
  const token = typeof text === 'string' && text.trim()
  if (isToken(token) && (expiresAt === undefined || Number.isFinite(expiresAt))) return { token, expiresAt }
  throw new Error(
    'kafkaOauthProvider must give a token without spaces, or { token, expiresAt } with the time in milliseconds',
  )
}

/** The client credentials grant of RFC 6749. */
async function askEndpoint(settings: Settings): Promise<OauthToken> {
  const { kafkaOauthClientId: id, kafkaOauthClientSecret: secret, kafkaOauthScope: scope } = settings
  const url = new URL(settings.kafkaOauthTokenUrl!)
  const endpoint = `the token endpoint ${url.origin}${url.pathname}`
  const credentials = Buffer.from(`${encodeURIComponent(id!)}:${encodeURIComponent(secret!)}`)
  const askedAt = Date.now()
  let status: number
  let answer: Record<string, unknown>
  try {
    const response = await fetch(url, {
      method: 'POST',
      headers: { authorization: `Basic ${credentials.toString('base64')}`, accept: 'application/json' },
      body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }),
      // Follow no redirect, so that the secret goes only to the configured URL.
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    })
    status = response.status
    answer = await readJson(response)
  } catch (cause) {
    const { message, code } = ((cause as Error).cause ?? cause) as NodeJS.ErrnoException
    throw new Error(`${endpoint} gave no answer (${message || code})`, { cause })
  }

  const { access_token: token, expires_in: seconds, error } = answer
  if (status === 200 && isToken(token))
    return { token, expiresAt: Number(seconds) > 0 ? askedAt + Number(seconds) * 1000 : undefined }
  // Only the standard's short code is shown, since a description may quote the request.
  const code = typeof error === 'string' && /^(invalid|un[a-z]+|access)_[a-z_]{1,30}$/.test(error)
  throw new Error(`${endpoint} answered ${status} ${code ? `with ${error}` : 'without an access_token'}`)
}

/** Returns `{}` unless the body is a JSON object within the size limit. A parse error would quote the body. */
async function readJson(response: Response): Promise<Record<string, unknown>> {
  const chunks: Uint8Array[] = []
  let bytes = 0
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    if ((bytes += chunk.length) > MAX_ANSWER_BYTES) return {}
    chunks.push(chunk)
  }
  try {
    return { ...(JSON.parse(Buffer.concat(chunks).toString()) as object) }
  } catch {
    return {}
  }
}

const isToken = (token: unknown): token is string => typeof token === 'string' && TOKEN.test(token)
