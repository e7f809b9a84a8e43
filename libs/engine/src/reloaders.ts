// Reloads keys and certificates in a running node or scavenger.
import { isDeepStrictEqual } from 'node:util'
import { encryption, type InterceptorStack } from '#codec'
import { checkAuthorities, checkRenewedPair, StartError, type Reloaders, type Settings } from '#settings'
import { encryptionKeysOf, kafkaTlsOf } from '#startup'
import type { Runtime } from './runtime.js'

export function nodeReloaders(runtime: Runtime, stack: InterceptorStack): Reloaders {
  let keys = encryptionKeysOf(runtime.settings)
  const reloadEncryptionKeys = (settings: Settings): boolean => {
    const next = encryptionKeysOf(settings)
    if (isDeepStrictEqual(next, keys)) return false
    const [writing] = keys
    if (!writing || next.length === 0) throw new StartError('turning encryption on or off needs a restart')
    // Either mistake would make live sessions unreadable at once, on every node that shares the file.
    const altered = next.find(({ name, secret }) =>
      keys.some((old) => old.name === name && !old.secret.equals(secret)),
    )
    if (altered) throw new StartError(`the key "${altered.name}" has other bytes; give a new key a new name`)
    if (!next.some(({ name }) => name === writing.name))
      throw new StartError(`the key "${writing.name}" is missing, and values are being written under it`)
    stack.replace(encryption((keys = next)))
    runtime.policies.reloadKeys(settings)
    return true
  }
  return {
    'the API keys': (settings) => runtime.applications.reloadKeys(settings),
    'the encryption keys': reloadEncryptionKeys,
    ...logReloaders(runtime),
  }
}

export function logReloaders({ source: { log }, clusterKeys }: Runtime): Reloaders {
  const reloadKafkaTls = (settings: Settings): boolean => {
    const next = log.exclusive ? undefined : kafkaTlsOf(settings)
    if (isDeepStrictEqual(next, log.tls)) return false
    if (!next || !log.tls)
      throw new StartError('a file is empty, or TLS was turned on or off, which needs a restart')
    if (next.ca !== undefined) checkAuthorities(next.ca, 'kafkaCa')
    if (next.cert !== undefined) checkRenewedPair(next.cert, next.key ?? '', 'kafkaCert and kafkaKey')
    Object.assign(log.tls, next)
    return true
  }
  return {
    "Kafka's certificates": reloadKafkaTls,
    'the cluster keys': (settings) => clusterKeys.reload(settings.clusterKey),
  }
}
