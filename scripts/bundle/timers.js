// How the bundled client and its test node get along with a test runner.
import { substitute } from './plugins.js'

const GLOBALS = [
  'setTimeout',
  'clearTimeout',
  'setInterval',
  'clearInterval',
  'setImmediate',
  'clearImmediate',
]

/** A test's fake timers replace the globals, and would leave every call waiting. Node's modules keep the real ones. */
export const REAL_TIMERS = {
  ...Object.fromEntries(GLOBALS.map((name) => [name, ['node:timers', name]])),
  performance: ['node:perf_hooks', 'performance'],
  queueMicrotask: ['real-microtasks', 'queueMicrotask'],
}

/** Of the timers in `async` the client uses `deliver`, and `Alarm`, which calls `ref` itself to keep a process alive. */
const ENGINE = /dist.libs.(async(?!.src.deliver)|engine|log|projections)/

/** The engine in this bundle is always a test node, and one that is left open must not keep the runner from exiting. */
const UNREFERENCED = {
  'unreferenced:timers': `
    import * as timers from 'node:timers'
    export { clearTimeout, clearInterval, setImmediate, clearImmediate } from 'node:timers'
    export const setTimeout = (...args) => timers.setTimeout(...args).unref()
    export const setInterval = (...args) => timers.setInterval(...args).unref()`,
  'unreferenced:timers/promises': `
    import * as timers from 'node:timers/promises'
    export { setImmediate } from 'node:timers/promises'
    export const setTimeout = (ms, value, options) => timers.setTimeout(ms, value, { ...options, ref: false })`,
}

export const timerPlugins = [
  {
    name: 'unreference-timers',
    resolveId(id, importer) {
      if (!id.startsWith('node:timers') || !ENGINE.test(importer)) return null
      return this.resolve(id.replace('node:', 'unreferenced:'))
    },
  },
  substitute({
    ...UNREFERENCED,
    'real-microtasks': 'export const queueMicrotask = (task) => void Promise.resolve().then(task)',
  }),
]
