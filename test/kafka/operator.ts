// What the people who run a cluster do to it. kafkajs has no call for quotas, or for changing just one setting.
import kafkajs from 'kafkajs'
import { Writer } from '../../libs/log/src/kafka/bytes.js'
import { BrokerConnection } from '../../libs/log/src/kafka/connection.js'
import { withAdmin } from '../support/kafka.js'
import { eventually } from '../support/processes.js'

const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ConfigResourceTypes, ResourcePatternTypes } =
  kafkajs

const OPERATIONS = {
  Read: AclOperationTypes.READ,
  Write: AclOperationTypes.WRITE,
  Create: AclOperationTypes.CREATE,
  Delete: AclOperationTypes.DELETE,
  Describe: AclOperationTypes.DESCRIBE,
  DescribeConfigs: AclOperationTypes.DESCRIBE_CONFIGS,
}
export type Operation = keyof typeof OPERATIONS

/** On every topic or group whose name starts so. */
export type Right = [operation: Operation, kind: 'Topic' | 'Group', prefix: string]

const aclOf = (user: string, [operation, kind, prefix]: Right) => ({
  principal: `User:${user}`,
  host: '*',
  operation: OPERATIONS[operation],
  permissionType: AclPermissionTypes.ALLOW,
  resourceType: kind === 'Topic' ? AclResourceTypes.TOPIC : AclResourceTypes.GROUP,
  resourceName: prefix,
  resourcePatternType: ResourcePatternTypes.PREFIXED,
})

export class Operator {
  constructor(readonly address: string) {}

  admin<T>(use: (admin: kafkajs.Admin) => Promise<T>) {
    return withAdmin(use, [this.address])
  }

  /** Returns once the broker applies them. */
  grant(user: string, rights: Right[]) {
    const acl = rights.map((right) => aclOf(user, right))
    return this.admin(async (admin) => {
      await admin.createAcls({ acl })
      await eventually(async () => (await admin.describeAcls(acl.at(-1)!)).resources.length > 0)
    })
  }

  revoke(user: string, right: Right) {
    return this.admin((admin) => admin.deleteAcls({ filters: [aclOf(user, right)] }))
  }

  /** AlterClientQuotas. */
  setQuota(user: string, name: 'consumer_byte_rate' | 'producer_byte_rate', rate: number) {
    const double = Buffer.alloc(8)
    double.writeDoubleBE(rate)
    const out = new Writer().int32(1).int32(1).string('user').string(user)
    return this.alter(49, out.int32(1).string(name).raw(double).int8(0).int8(0))
  }

  /** IncrementalAlterConfigs. Returns once the broker applies it. */
  async set(topic: string, name: string, value: string) {
    const out = new Writer().int32(1).int8(ConfigResourceTypes.TOPIC).string(topic)
    await this.alter(44, out.int32(1).string(name).int8(0).string(value).int8(0))
    await eventually(async () => (await this.settingsOf(topic))[name] === value)
  }

  /** Those that are set on the topic itself. */
  async settingsOf(topic: string) {
    const { resources } = await this.admin((admin) =>
      admin.describeConfigs({
        includeSynonyms: false,
        resources: [{ type: ConfigResourceTypes.TOPIC, name: topic }],
      }),
    )
    const own = resources[0]!.configEntries.filter(
      ({ configSource }) => configSource === kafkajs.ConfigSource.TOPIC_CONFIG,
    )
    return Object.fromEntries(own.map((entry) => [entry.configName, entry.configValue]))
  }

  /** Both answers have a throttle time, a count of one, and then an error code. */
  private async alter(apiKey: number, out: Writer) {
    const connection = new BrokerConnection(this.address, {})
    const request = { apiName: 'Alter', apiKey, apiVersion: 0, body: out.done(), throttleMs: () => 0 }
    const code = await connection
      .send({ ...request, decode: (response) => response.readInt16BE(8) })
      .finally(() => connection.close())
    expect(code).toBe(0)
  }
}
