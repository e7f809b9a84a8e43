import { useId, useState } from 'preact/hooks'
import { askLiveIssuers, ISSUER_LENGTH, NO_ISSUER } from '../data/issuers.js'
import { Problem } from '../data/problem.js'
import { useLoad } from '../data/use-load.js'
import { html } from './html.js'
import { Text } from './labels.js'

/** @typedef {{ issuer?: string, typed?: string }} Chosen With no issuer, every provider's user. */

/**
 * Whose user a request is for. If it does not say and there are several, the operator must choose. The node refuses
 * such an erasure, but would revoke everybody's sessions, so for that the live ones are looked at: when the dialog
 * opens, to ask early, and again when it is confirmed.
 * @param {import('./revoke.js').Request} request
 */
export function useIssuer({ principal, issuer, handle, action = 'revoke' }) {
  const [chosen, choose] = useState(/** @type {Chosen | undefined} */ (undefined))
  const [refused, setRefused] = useState(/** @type {string[] | undefined} */ (undefined))
  const offersAll = action === 'revoke'
  const mustLook = principal !== null && !handle && !issuer && (offersAll || Boolean(refused))
  const live = useLoad(async (signal) => (mustLook ? askLiveIssuers(principal, signal) : []), [mustLook])
  const issuers = [...new Set([...(live.data ?? []), ...(refused ?? [])])].sort()
  const isAmbiguous = Boolean(refused) || issuers.length > 1
  return {
    issuer: issuer ?? chosen?.issuer,
    choice: isAmbiguous && { issuers, offersAll, chosen, choose },
    isSettled: !isAmbiguous || Boolean(chosen),
    /** Refuses a revocation as the node would an erasure. If it cannot look, it names no provider, and so asks too. */
    async refuseIfAmbiguous() {
      if (!mustLook || chosen) return
      const found = await askLiveIssuers(principal).catch(() => undefined)
      if (found && found.length < 2) return
      throw new Problem('INVALID_REQUEST', 'it is not clear whose user is meant', { issuers: found ?? [] })
    },
    /** @type {(error: unknown) => never} */
    noticeRefusal(error) {
      setRefused((earlier) => Problem.of(error).issuers ?? earlier)
      throw error
    },
  }
}

/**
 * Asks whose user a principal is. The list may lack a provider, so one can also be typed.
 * @param {{ issuers: string[], offersAll: boolean, chosen?: Chosen, disabled: boolean, choose: (chosen?: Chosen) => void }} props
 */
export function IssuerChoice({ issuers, offersAll, chosen, disabled, choose }) {
  const id = useId()
  /** @param {{ currentTarget: HTMLInputElement }} input */
  const type = ({ currentTarget: { value: typed } }) =>
    choose(typed.trim() ? { issuer: typed.trim(), typed } : undefined)
  const why =
    issuers.length > 1
      ? 'More than one provider has given this principal, perhaps to different people.'
      : 'The providers of this principal could not be looked up.'
  return html`
    <p id=${id}>${why} Whose user is meant?</p>
    <div class="choices issuers" role="radiogroup" aria-labelledby=${id}>
      ${[...issuers, ...(offersAll ? [undefined] : [])].map(
        (issuer) => html`
        <label key=${issuer}>
          <input type="radio" name=${id} disabled=${disabled} checked=${Boolean(chosen && !chosen.typed && chosen.issuer === issuer)} onChange=${() => choose({ issuer })} />
          ${issuer === undefined ? 'Every provider’s' : html`<${Issuer} issuer=${issuer} />`}
        </label>
      `,
      )}
    </div>
    <input
      class="other-issuer"
      aria-label="Another provider"
      placeholder="Another provider, as in the note sojourn.issuer"
      maxlength=${ISSUER_LENGTH}
      autocomplete="off"
      autocapitalize="off"
      spellcheck=${false}
      disabled=${disabled}
      value=${chosen?.typed ?? ''}
      onInput=${type}
    />
  `
}

/** @param {{ issuer: string }} props */
export function Issuer({ issuer }) {
  return issuer === NO_ISSUER ? 'No provider' : html`<${Text} text=${issuer} />`
}
