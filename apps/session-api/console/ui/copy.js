import { useEffect, useState } from 'preact/hooks'
import { html } from './html.js'
import { Icon } from './icon.js'

/** Copies the page's address. Browsers offer the clipboard only over HTTPS and on loopback. */
export function CopyLink() {
  const [outcome, setOutcome] = useState('')
  useEffect(() => {
    const timer = setTimeout(() => setOutcome(''), 2000)
    return () => clearTimeout(timer)
  }, [outcome])
  if (!isSecureContext) return null

  const copy = () =>
    navigator.clipboard.writeText(location.href).then(
      () => setOutcome('Copied'),
      () => setOutcome('Copy it from the address bar'),
    )
  return html`
    <button onClick=${copy} aria-live="polite">
      <${Icon} name=${outcome === 'Copied' ? 'check' : 'copy'} />${outcome || 'Copy link'}
    </button>
  `
}
