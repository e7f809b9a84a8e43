import { lookup } from 'node:dns/promises'
import { isIPv4, isIPv6, type AddressInfo, type Server } from 'node:net'
import { hostname } from 'node:os'
import { createSecureContext, type Server as TlsServer } from 'node:tls'
import { checkRenewedPair, readingPem, readNamedFile, StartError, type Settings } from '#settings'

/** Where and how a process listens. */
export interface Binding {
  /** One IP address, so that HTTP and TCP agree on what a name such as `localhost` means. */
  address: string
  /** The host that is announced to other nodes and clients instead of `address`. */
  advertisedHost?: string
  tls?: { cert: string; key: string }
}

export async function resolveBinding({ host, advertisedHost, tlsCert, tlsKey }: Settings): Promise<Binding> {
  const { address } = await lookup(host.replace(/^\[(.*)\]$/, '$1')).catch(() => {
    throw new StartError(`setting host: ${host} is neither an address nor a name that resolves`)
  })
  if (tlsCert === undefined || tlsKey === undefined) return { address, advertisedHost }

  const tls = { cert: readNamedFile(tlsCert, 'tlsCert'), key: readNamedFile(tlsKey, 'tlsKey') }
  readingPem('settings tlsCert and tlsKey must be a PEM certificate and its unencrypted key', () => {
    if (tls.cert.length === 0 || tls.key.length === 0) throw new Error('a file is empty')
    createSecureContext(tls)
  })
  return { address, advertisedHost, tls }
}

/** Rereads the certificate, installs it if it changed, and returns whether it did. Open connections are kept. */
export function reloadCertificate(
  binding: Binding,
  { tlsCert, tlsKey }: Settings,
  servers: Server[],
): boolean {
  if (!binding.tls && tlsCert === undefined) return false
  if (!binding.tls || tlsCert === undefined || tlsKey === undefined)
    throw new StartError('turning TLS on or off needs a restart')
  const tls = { cert: readNamedFile(tlsCert, 'tlsCert'), key: readNamedFile(tlsKey, 'tlsKey') }
  if (tls.cert === binding.tls.cert && tls.key === binding.tls.key) return false
  checkRenewedPair(tls.cert, tls.key, 'tlsCert and tlsKey')
  for (const server of servers as TlsServer[]) server.setSecureContext(tls)
  binding.tls = tls
  return true
}

export function isLoopback(address: string): boolean {
  return address === '::1' || (isIPv4(address) && address.startsWith('127.'))
}

/** `host:port` of a listening server. If it listens on every address, `anyHost` stands for them. */
export function addressOf(server: Server, anyHost = hostname()): string {
  const { address } = server.address() as AddressInfo
  return withPortOf(server, address === '0.0.0.0' || address === '::' ? anyHost : address)
}

/** Where other machines are told to find a listening server. */
export function advertisedAddressOf(server: Server, { advertisedHost }: Binding): string {
  return advertisedHost === undefined ? addressOf(server) : withPortOf(server, advertisedHost)
}

function withPortOf(server: Server, host: string): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`
}

/** Rethrows a `listen` error, as a `StartError` that says what to change if the cause is a known one. */
export function explainListenError(error: unknown, setting: 'httpPort' | 'tcpPort'): never {
  const { code, address, port } = error as NodeJS.ErrnoException & Partial<AddressInfo>
  const advice: Record<string, string> = {
    EADDRINUSE: `port ${port} on ${address} is in use; stop what holds it, or set ${setting} to another`,
    EACCES: `this user may not listen on port ${port}; set ${setting} to one above 1023`,
    EADDRNOTAVAIL: `setting host: ${address} is not an address of this machine`,
    EAFNOSUPPORT: `setting host: this machine has no network of the kind of ${address}`,
  }
  throw code && advice[code] ? new StartError(advice[code]) : error
}
