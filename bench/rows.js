// The rows of the comparison, in the order in which they run. Rows with the same `on` share a node, and the first of
// them warms it. A read row comes within a save period of the last write to its sessions, and so logs no access.

const NO_COPIES = { client: { cacheMegabytes: 0 } }
const LOGGED = { logged: true }
const EXPRESS = { express: true }
const DURABLE = { redis: ['--appendonly', 'yes', '--appendfsync', 'always'] }
/** Requests alternate between two clients that know one node each, as behind a balancer. Both nodes then hold leases. */
const BALANCED = { balanced: true }
const GROUPS = {
  delayed: 'delayed',
  kafka: 'store',
  embedded: 'embedded',
  fresh: 'in-process',
  local: 'in-process',
}
const KINDS = { read: 'Read', write: 'Write', mixed: 'Nine reads to one write' }

/** `seconds` is the length of a turn, and `warm` of the load before the first turn, if the processes are warm. */
const row = (on, kind, name, inFlight, workload, { seconds = 0.5, warm = 0.4, disk = false } = {}) => ({
  title: `${KINDS[kind]}, ${name}`,
  group: workload.express ? 'express' : GROUPS[on],
  on,
  kind,
  inFlight,
  workload,
  seconds,
  warm,
  disk,
})

export const ROWS = [
  row('delayed', 'write', 'two nodes', 1, {}),
  row('delayed', 'read', 'two nodes', 1, {}, { warm: 1.5 }),
  row('delayed', 'read', 'two nodes, its access logged', 1, LOGGED),
  row('delayed', 'write', 'two nodes that both hold leases', 1, BALANCED),
  row('delayed', 'read', '`openNode`', 1, { openNode: 'fresh' }, { warm: 1.5 }),
  row('kafka', 'write', 'client to a node on Kafka', 64, {}, { seconds: 2, disk: true }),
  row('kafka', 'read', 'client to a node on Kafka', 64, {}, { warm: 1 }),
  row('kafka', 'read', 'client to a node on Kafka', 1, {}),
  row('kafka', 'write', 'client to a node on Kafka', 1, {}),
  row('kafka', 'read', 'no copies, on Kafka', 64, NO_COPIES),
  row('kafka', 'mixed', 'accesses logged, on Kafka', 64, LOGGED, { seconds: 1, warm: 1 }),
  row('kafka', 'write', 'a whole Express application', 64, EXPRESS, { seconds: 1.5 }),
  row('kafka', 'read', 'a whole Express application', 64, EXPRESS, { seconds: 1.5, warm: 1 }),
  row(
    'kafka',
    'mixed',
    'accesses logged, a whole Express application',
    64,
    { ...EXPRESS, ...LOGGED },
    { seconds: 1 },
  ),
  row('kafka', 'write', '20 KB sessions, on Kafka', 64, { extraBytes: 19_500 }, { seconds: 0.75 }),
  row('embedded', 'write', 'embedded, against `appendfsync always`', 64, DURABLE, { seconds: 1 }),
  row('embedded', 'read', 'client to an embedded node', 64, {}, { warm: 1 }),
  row('embedded', 'read', 'client to an embedded node', 1, {}),
  row('fresh', 'read', '`openNode` on Kafka, `fresh`', 64, { openNode: 'fresh' }),
  row('local', 'read', '`openNode` on Kafka, `local`', 1, { openNode: 'local' }),
]
