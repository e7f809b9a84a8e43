import type * as Api from '#contract'
import type { Status } from '#engine'
import type { Problem } from '#host'

/** The schemas of /openapi.json, by name. The build writes them to answers.json: see scripts/bundle/answers.js. */
export interface Answers extends Api.Answers {
  KeyDescription: Api.KeyDescription
  Readiness: Status
  Problem: Problem
}
