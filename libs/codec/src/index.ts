export type * from './interceptor.js'
