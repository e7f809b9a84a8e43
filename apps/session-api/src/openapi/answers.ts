import type * as Api from '#contract'
import type { Status } from '#engine'
import type { Problem } from '#host'

type ResultOf<M extends keyof Api.Sessions> = Awaited<ReturnType<Api.Sessions[M]>>

/** The schemas of /openapi.json, by name. The build writes them to answers.json: see scripts/bundle/answers.js. */
export interface Answers {
  Session: Api.Session
  SessionWithId: Api.SessionWithId
  UpdatedSession: Api.UpdatedSession
  RecalledSession: Api.RecalledSession
  InspectedSession: Api.InspectedSession
  SessionEvent: Api.SessionEvent
  ErasedEvent: Api.ErasedEvent
  Member: Api.Member
  MemberEvent: Api.MemberEvent
  Stats: Api.Stats
  SessionPage: Api.SessionPage
  HistoryPage: Api.HistoryPage
  Count: { count: Api.Count }
  Revoked: ResultOf<'revoke'>
  Amended: ResultOf<'amend'>
  Erased: Api.ErasureResult
  Warmed: ResultOf<'warm'>
  Cluster: ResultOf<'cluster'>
  ConsumerGroup: Api.ConsumerGroup
  GroupPage: Api.GroupPage
  GroupDeleted: ResultOf<'deleteGroup'>
  Readiness: Status
  Problem: Problem
}

export const ANSWER_OF: Partial<Record<Api.Method, keyof Answers>> = {
  create: 'SessionWithId',
  get: 'Session',
  access: 'Session',
  update: 'UpdatedSession',
  renewId: 'SessionWithId',
  recall: 'RecalledSession',
  find: 'SessionPage',
  count: 'Count',
  revoke: 'Revoked',
  amend: 'Amended',
  inspect: 'InspectedSession',
  warm: 'Warmed',
  stats: 'Stats',
  cluster: 'Cluster',
  groups: 'GroupPage',
  resetGroup: 'ConsumerGroup',
  deleteGroup: 'GroupDeleted',
  history: 'HistoryPage',
  erase: 'Erased',
}
