import type { Cluster } from '#contract'
import type { Caller } from '../admission/applications.js'
import type { Parts } from '../parts.js'
import { answerOf, type Answer, type Work } from './operation.js'

export function describeCluster({ membership }: Parts, { application }: Caller): Work {
  const run = async (): Promise<Answer> =>
    answerOf({
      members: membership.members(),
      partitions: membership.holders(),
      trims: await membership.hasScavenger(),
      differences: membership.differences(application.name),
    } satisfies Cluster)
  return { run }
}
