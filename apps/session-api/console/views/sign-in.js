import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { access, enter } from '../data/api.js'
import { Problem } from '../data/problem.js'
import { useStore } from '../data/store.js'
import { html } from '../ui/html.js'
import { explain } from '../ui/notice.js'

export function SignIn() {
  const input = useRef(/** @type {HTMLInputElement | null} */ (null))
  const [{ busy, failure }, setAttempt] = useState(/** @type {{ busy?: boolean, failure?: string }} */ ({}))
  const isRefused = useStore(access) === 'refused' && !busy
  const error = failure ?? (isRefused && 'The node does not know this key. Check it, and paste it again.')

  useLayoutEffect(() => {
    document.title = 'Sojourn'
    input.current?.focus()
  }, [])

  /** @param {SubmitEvent} event */
  async function submit(event) {
    event.preventDefault()
    if (busy) return
    setAttempt({ busy: true })
    const failure = await enter(input.current?.value.trim()).catch((cause) => explain(Problem.of(cause)))
    setAttempt({ failure: failure || undefined })
    input.current?.select()
  }

  return html`
    <main class="gate">
      <form class="panel" onSubmit=${submit}>
        <img src="console/icon.svg" alt="" />
        <h1>Sojourn console</h1>
        <p class="muted">This node needs an API key. You will see the sessions of that key’s application.</p>
        <label for="key">API key</label>
        <input
          ref=${input}
          id="key"
          type="password"
          required
          maxlength="4096"
          autocomplete="off"
          aria-invalid=${isRefused}
          aria-describedby="key-help"
        />
        ${error && html`<p class="error" role="alert">${error}</p>`}
        <button class="solid" aria-disabled=${Boolean(busy)}>${busy ? 'Checking…' : 'Open console'}</button>
        <p id="key-help" class="muted help">
          The key stays in this tab’s memory until you reload or close it. <code>sojourn key</code> makes a new one.
        </p>
      </form>
    </main>
  `
}
