// Names of attributes and notes that both a node and the integrations know. They are stored, and so permanent.

/** The note that holds the browser and the address of a login. */
export const DEVICE_NOTE = 'sojourn.device'
/** The note that names the provider which gave the principal, since two providers can give the same. */
export const ISSUER_NOTE = 'sojourn.issuer'

/** Prefixes the alias under which the stores keep a key that is not a valid attribute name. */
export const ALIAS_PREFIX = 'sojourn:key:'
/** Marks a session that @fastify/session had regenerated in another store, under the same id. */
export const GENERATION_ATTRIBUTE = 'sojourn:generation'
