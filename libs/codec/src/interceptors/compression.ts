import { deflateRawSync, inflateRawSync } from 'node:zlib'
import type { ValueInterceptor } from './interceptor.js'

const MAX_INFLATED_BYTES = 1024 * 1024

/** Raw DEFLATE, on bit 3. A value is compressed only if that makes it smaller. The format is permanent. */
export function compression(aboveBytes: number): ValueInterceptor {
  return {
    name: 'compression',
    bit: 3,
    write(data, { secret }) {
      if (secret || data.length <= aboveBytes) return undefined
      const deflated = deflateRawSync(data)
      return deflated.length < data.length ? deflated : undefined
    },
    read: (data) => inflateRawSync(data, { maxOutputLength: MAX_INFLATED_BYTES }),
  }
}
