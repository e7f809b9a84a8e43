import { createPrivateKey, X509Certificate } from 'node:crypto'
import { createSecureContext } from 'node:tls'
import { StartError } from './start-error.js'

/** Throws unless the certificate and key are fit to replace a working pair. `names` names their two settings. */
export function checkRenewedPair(cert: string, key: string, names: string): void {
  const certificate = readingPem(`${names} must be a PEM certificate and its unencrypted key`, () => {
    createSecureContext({ cert, key })
    const first = new X509Certificate(cert)
    // OpenSSL compares the two only if they are for the same algorithm.
    if (!first.checkPrivateKey(createPrivateKey(key)))
      throw new Error('the key is that of another certificate')
    return first
  })
  if (Date.parse(certificate.validTo) < Date.now())
    throw new StartError(`${names}: the certificate expired on ${certificate.validTo}`)
}

/** Throws unless the PEM text holds valid certificates. Node's TLS would silently skip bad ones, and trust nobody. */
export function checkAuthorities(pem: string, name: string): void {
  readingPem(`${name} must hold PEM certificates`, () => {
    const blocks = pem
      .split(/(?=-----BEGIN [A-Z ]*CERTIFICATE-----)/)
      .filter((text) => text.startsWith('-----'))
    if (blocks.length === 0) throw new Error('there is none')
    return blocks.map((block) => new X509Certificate(block))
  })
}

/** Runs `read`, and turns any error into a `StartError` whose message begins with `demand`. */
export function readingPem<T>(demand: string, read: () => T): T {
  try {
    return read()
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string }
    throw new StartError(`${demand}: ${reason ?? message}`)
  }
}
