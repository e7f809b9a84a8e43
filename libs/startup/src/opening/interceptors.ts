import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { types } from 'node:util'
import { messageOf } from '#async'
import {
  compression,
  encryption,
  InterceptorStack,
  metering,
  type EncryptionKey,
  type ValueInterceptor,
} from '#codec'
import type { Metrics } from '#metrics'
import { StartError, type Settings } from '#settings'

/** Builds and starts the configured interceptor stack. The built-in interceptors can read even when they are off. */
export async function startInterceptors(settings: Settings, metrics?: Metrics): Promise<InterceptorStack> {
  const keys = encryptionKeysOf(settings)
  const meter = metering((direction, bytes) => {
    metrics?.values.inc({ direction })
    metrics?.valueBytes.inc({ direction }, bytes)
  })

  const active = await Promise.all(settings.interceptors.map(load))
  const retired: ValueInterceptor[] = []
  const add = (on: boolean, interceptor: ValueInterceptor): number =>
    (on ? active : retired).push(interceptor)
  add(settings.metering, meter)
  add(settings.compressAboveBytes !== undefined, compression(settings.compressAboveBytes ?? 0))
  add(keys.length > 0, encryption(keys))

  try {
    const stack = new InterceptorStack(active, retired)
    await stack.start()
    return stack
  } catch (cause) {
    throw new StartError(`setting interceptors: ${messageOf(cause)}`, { cause })
  }
}

export function encryptionKeysOf({ encryptionKeys }: Settings): EncryptionKey[] {
  return encryptionKeys.map((key) => {
    const [name, secret] = key.split(':') as [string, string]
    return { name, secret: Buffer.from(secret, 'base64') }
  })
}

async function load(given: string | ValueInterceptor, index: number): Promise<ValueInterceptor> {
  const what = `setting interceptors: ${typeof given === 'string' ? given : `entry ${index + 1}`}`
  let found: Partial<ValueInterceptor> | undefined
  try {
    found =
      typeof given === 'string'
        ? ((await import(pathToFileURL(resolve(given)).href)) as { default?: object }).default
        : given
  } catch (cause) {
    throw new StartError(`${what} cannot be loaded: ${messageOf(cause)}`, { cause })
  }
  if (
    typeof found?.name !== 'string' ||
    typeof found.write !== 'function' ||
    typeof found.read !== 'function'
  ) {
    throw new StartError(
      `${what} is no interceptor: it needs a name, a bit, write() and read(), and a module exports it as default`,
    )
  }
  const { write, read } = found as Record<'write' | 'read', unknown>
  if (types.isAsyncFunction(write) || types.isAsyncFunction(read)) {
    throw new StartError(
      `${what} has an async write() or read(): fetch what they need in start() or heartbeat()`,
    )
  }
  return found as ValueInterceptor
}
