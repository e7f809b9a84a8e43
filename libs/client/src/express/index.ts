export { SojournStore, type SojournStoreOptions } from './sojourn-store.js'
