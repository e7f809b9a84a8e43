// Opens what the settings name: the log, with its credentials, and the interceptors. It does not load Nest.
export { encryptionKeysOf, startInterceptors } from './interceptors.js'
export { kafkaTlsOf, openLog, openSource, starting } from './open-log.js'
