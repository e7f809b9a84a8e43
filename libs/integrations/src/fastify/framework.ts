import { AttributeNames } from '../stores/attribute-names.js'
import type { Framework } from '../stores/context.js'
import { fastifyUser } from '../stores/principal.js'
import type { Storing } from '../tracking/baseline.js'
import { METADATA } from './generations.js'

/** Reserved names: @fastify/session copies a loaded session's keys unchecked over its own methods and prototype. */
const MEMBERS = new Set([
  ...['__proto__', 'constructor', 'sessionId', 'encryptedSessionId', 'options', 'touch', 'regenerate'],
  ...['get', 'set', 'destroy', 'reload', 'save', 'isModified', 'isSaved'],
  ...['sessionStoreId', 'isPersisted', METADATA],
])
const isMember = (name: string): boolean => MEMBERS.has(name)
const { storing } = new AttributeNames(isMember)

class FastifyNames extends AttributeNames {
  /** The metadata holds the session's id, which is never stored. */
  override readonly storing: Storing = (key, value) => (key === METADATA ? null : storing(key, value))
}

export const FASTIFY: Framework = {
  names: new FastifyNames(isMember),
  idOption: 'idGenerator',
  defaultUser: fastifyUser,
  countsDown: false,
}
