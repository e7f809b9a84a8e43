import type { Member, Routes } from '#contract'

/** Whether some node holds only some partitions, so that it matters where a client sends a call. */
export function hasShares(members: readonly Member[], partitions: number): boolean {
  return members.some((member) => member.role === 'api' && member.partitions.length < partitions)
}

export function routesOf(members: readonly Member[], partitions: number, application: string): Routes {
  const nodes = members.flatMap(({ id, role, state, tcp, partitions }) =>
    role === 'api' && state === 'live' && tcp !== null ? [{ member: id, tcp, partitions }] : [],
  )
  return { application, partitions, nodes }
}
