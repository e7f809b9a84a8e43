import { useLayoutEffect, useMemo, useState } from 'preact/hooks'
import { Problem } from './problem.js'
import { rest } from './waiting.js'

/**
 * @template T
 * @typedef {object} Load
 * @property {T} [data] The last answer to this question. It outlasts a passing problem.
 * @property {T} [earlier] Until there is one, the answer to the question before.
 * @property {Problem} [problem]
 * @property {() => void} reload
 */

const RETRY_MS = 2000

/**
 * Asks a question whenever `inputs` change, and again by itself after a passing problem.
 * @template T
 * @param {(signal: AbortSignal) => Promise<T>} ask
 * @param {unknown[]} inputs
 * @param {(data: T) => number | false} [refreshMs] When to ask again after this answer, if at all.
 * @returns {Load<T>}
 */
export function useLoad(ask, inputs, refreshMs = () => false) {
  const question = useMemo(() => ({}), inputs)
  const [round, setRound] = useState(0)
  const [last, setLast] = useState(/** @type {{ question?: object, data?: T, problem?: Problem }} */ ({}))

  useLayoutEffect(() => {
    const leaving = new AbortController()
    void keepAsking(leaving.signal)
    return () => leaving.abort()
  }, [question, round])

  /** @param {AbortSignal} signal */
  async function keepAsking(signal) {
    while (!signal.aborted) {
      let pauseMs
      try {
        const data = await ask(signal)
        if (!signal.aborted) setLast({ question, data })
        pauseMs = refreshMs(data)
      } catch (error) {
        if (signal.aborted) return
        const problem = Problem.of(error)
        setLast((was) => ({ ...(problem.passing && was.question === question && was), question, problem }))
        pauseMs = problem.passing && RETRY_MS
      }
      if (pauseMs === false) return
      await rest(pauseMs, signal)
    }
  }

  const reload = () => setRound((count) => count + 1)
  return last.question === question ? { ...last, reload } : { earlier: last.data, reload }
}
