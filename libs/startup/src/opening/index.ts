// Opens what the settings name: the log, with its credentials, and the interceptors. It does not load Nest.
export { encryptionKeysOf, startInterceptors } from './interceptors.js'
export { FolderGuard, NODE_FOLDER, SCAVENGER_FOLDER } from './folder-guard.js'
export {
  existingLayout,
  isBareFolder,
  kafkaTlsOf,
  openLog,
  openSource,
  placeOf,
  starting,
} from './open-log.js'
