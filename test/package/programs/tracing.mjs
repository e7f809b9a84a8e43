// A provider of its own, since no one release of the SDK takes every release of the API.
import assert from 'node:assert/strict'
import api from '@opentelemetry/api'
import { passed, sessions } from './common.mjs'

const names = []
const unrecorded = api.trace.wrapSpanContext({
  traceId: '1'.repeat(32),
  spanId: '1'.repeat(16),
  traceFlags: 0,
})
const startSpan = (name) => names.push(name) && unrecorded
api.trace.setGlobalTracerProvider({ getTracer: () => ({ startSpan }) })
await sessions.create()
assert.deepEqual(names, ['sojourn.create'])
await passed()
