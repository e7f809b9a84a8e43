import { useId, useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks'
import { useMay } from '../data/api.js'
import { BulkChange } from '../data/bulk-change.js'
import { NO_ISSUER } from '../data/issuers.js'
import { Problem } from '../data/problem.js'
import { Store } from '../data/store.js'
import { useLoad } from '../data/use-load.js'
import { counted, dateAndTime, figure } from './format.js'
import { html } from './html.js'
import { Issuer, IssuerChoice, useIssuer } from './issuer-choice.js'
import { Text } from './labels.js'
import { whyNothingToErase, whyNothingToRevoke } from './no-match.js'
import { explain } from './notice.js'

/** @typedef {{ principal: string | null, issuer?: string, handle?: string }} Target With no handle, all of the principal's. */
/** @typedef {Target & { action?: keyof typeof ACTIONS, onDone: () => void }} Request */

/**
 * The words of each confirmation, as pairs for one session and for all of a principal's, and what it then does.
 * `preview` gives what the user must know before confirming.
 */
const ACTIONS = {
  revoke: {
    scopes: ['admin'],
    question: ['Revoke this session?', 'Revoke all of this principal’s sessions?'],
    effect: ['It ends at once, on every node.', 'They end at once, on every node.'],
    button: ['Revoke session', 'Revoke all'],
    working: 'Revoking…',
    noun: 'revocation',
    preview: undefined,
    /** @type {(target: Partial<Target>, change: BulkChange) => Promise<{ told: string, warning?: string }>} */
    run: async (target, change) => {
      const { ended } = await change.revoke(target)
      return { told: ended > 0 ? `Revoked ${counted(ended, 'session')}.` : await whyNothingToRevoke(target) }
    },
  },
  erase: {
    scopes: ['admin', 'audit'],
    question: ['Erase this session?', 'Erase this principal?'],
    effect: [
      'It ends if it is live, and its history loses its principal and every value.',
      'Its live sessions end, and the history of all its sessions loses the name and every value.',
    ],
    button: ['Erase session', 'Erase principal'],
    working: 'Erasing…',
    noun: 'erasure',
    /** @type {(target: Partial<Target>) => Promise<{ told: string, isGrave?: boolean }>} */
    preview: async (target) => {
      const { erased, shared } = await new BulkChange().erase({ ...target, dryRun: true })
      if (erased === 0) return { told: await whyNothingToErase(target) }
      const others =
        shared > 0
          ? `Another user has also been logged in to ${figure(shared)} of them, and loses that login and its history.`
          : 'None is shared with another user.'
      return { told: `This erases ${counted(erased, 'session')}. ${others}`, isGrave: shared > 0 }
    },
    /** @type {(target: Partial<Target>, change: BulkChange) => Promise<{ told: string, warning?: string }>} */
    run: async (target, change) => {
      const { erased, shared, logClearAt, warning } = await change.erase(target)
      if (erased === 0) return { told: await whyNothingToErase(target) }
      const sentences = [
        `Erased ${counted(erased, 'session')}.`,
        shared > 0 && `Another user had also been logged in to ${figure(shared)} of them.`,
        logClearAt && `The log’s own copy is trimmed away by ${dateAndTime(logClearAt)} UTC.`,
      ]
      return { told: sentences.filter(Boolean).join(' '), warning }
    },
  },
}

/** The one open confirmation. It is kept apart from the row that asked, which a refresh may remove. */
export const revocation = new Store(/** @type {Request | null} */ (null))

/** @param {Request & { kind?: string, label?: string, children: string }} props */
export function RevokeButton({ kind = 'danger', label, children, ...request }) {
  if (!useMay(...ACTIONS[request.action ?? 'revoke'].scopes)) return null
  return html`
    <button class=${kind} aria-label=${label} aria-haspopup="dialog" onClick=${() => revocation.set(request)}>
      ${children}
    </button>
  `
}

/** @param {{ request: Request, announce: (message: string) => void }} props */
export function RevokeDialog({ request, announce }) {
  const { principal, handle, action = 'revoke', onDone } = request
  const { question, effect, button, working, noun, preview, run } = ACTIONS[action]
  const { issuer, choice, isSettled, refuseIfAmbiguous, noticeRefusal } = useIssuer(request)
  const target = handle ? { handle } : { principal, issuer }
  const change = useMemo(() => new BulkChange(), [issuer])
  const plan = useLoad(async () => preview?.(target).catch(noticeRefusal), [issuer])
  const isReady = isSettled && (!preview || Boolean(plan.data))
  const alsoUnnamed = action === 'revoke' && issuer !== NO_ISSUER
  const which = handle ? 0 : 1
  const id = useId()
  const dialog = useRef(/** @type {HTMLDialogElement | null} */ (null))
  const [{ busy, problem, warning }, setAttempt] = useState(
    /** @type {{ busy?: boolean, problem?: Problem, warning?: string }} */ ({}),
  )
  useLayoutEffect(() => dialog.current?.showModal(), [])

  async function confirm() {
    if (busy || !isReady) return
    setAttempt({ busy: true })
    try {
      await refuseIfAmbiguous().catch(noticeRefusal)
      const { told, warning } = await run(target, change).catch(noticeRefusal)
      // A warning stays until it is closed.
      if (warning && dialog.current?.open) setAttempt({ warning })
      else dialog.current?.close()
      announce(warning && !dialog.current?.open ? `${told} But ${warning}.` : told)
      onDone()
    } catch (error) {
      // The choice of a provider stands in for that refusal.
      setAttempt(Problem.of(error).issuers ? {} : { problem: Problem.of(error) })
      if (!dialog.current?.open) announce(`The ${noun} failed. ${explain(Problem.of(error))}`)
    }
  }

  return html`
    <dialog ref=${dialog} aria-labelledby=${id} aria-describedby="${id}-text" onClose=${() => revocation.set(null)}>
      <h2 id=${id}>${question[which]}</h2>
      <p id="${id}-text" class="muted">
        ${effect[which]} This cannot be undone.
      </p>
      <dl class="facts">
        <dt>Principal</dt>
        <dd>${principal === null ? 'anonymous' : html`<${Text} text=${principal} />`}</dd>
        ${issuer && html`<dt>Provider</dt><dd><${Issuer} issuer=${issuer} /> <span class="muted">${alsoUnnamed && 'and logins that name none'}</span></dd>`}
        ${handle && html`<dt>Handle</dt><dd class="mono">${handle}</dd>`}
      </dl>
      ${choice && !warning && html`<${IssuerChoice} ...${choice} disabled=${Boolean(busy)} />`}
      ${preview && !warning && isSettled && html`<${Preview} plan=${plan} />`}
      ${
        problem &&
        html`
        <p class="error" role="alert">
          ${explain(problem)}${problem.passing && ' It may not have taken effect, and is safe to repeat.'}
        </p>
      `
      }
      ${warning && html`<p class="error" role="alert">Done, but ${warning}.</p>`}
      <div class="actions">
        <button autofocus onClick=${() => dialog.current?.close()}>${busy || warning ? 'Close' : 'Cancel'}</button>
        <button class="danger solid" aria-disabled=${busy || !isReady} onClick=${confirm}>
          ${busy ? working : button[which]}
        </button>
      </div>
    </dialog>
  `
}

/** @param {{ plan: import('../data/use-load.js').Load<{ told: string, isGrave?: boolean }> }} props */
function Preview({ plan: { data, problem } }) {
  if (problem && !data) return html`<p class="error" role="alert">${explain(problem)}</p>`
  return html`<p class=${data?.isGrave ? 'error' : undefined} role="status">${data?.told ?? 'Counting the sessions…'}</p>`
}
