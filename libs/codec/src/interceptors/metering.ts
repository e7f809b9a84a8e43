import { GCM_OVERHEAD_BYTES } from '../gcm.js'
import type { ValueContext, ValueInterceptor } from './interceptor.js'

/** Calls `count` with the size of each value's JSON text, and leaves the value unchanged. On bit 0. */
export function metering(count: (direction: 'write' | 'read', bytes: number) => void): ValueInterceptor {
  const pass = (direction: 'write' | 'read') => (data: Buffer, context: ValueContext) => {
    count(direction, data.length - (context.secret ? GCM_OVERHEAD_BYTES : 0))
    return data
  }
  return { name: 'metering', bit: 0, write: pass('write'), read: pass('read') }
}
