import { render } from 'preact'
import { access, enter } from './data/api.js'
import { useStore } from './data/store.js'
import { useLoad } from './data/use-load.js'
import { keepFocus } from './ui/focus.js'
import { html } from './ui/html.js'
import { Loaded } from './ui/notice.js'
import { Shell } from './views/shell.js'
import { SignIn } from './views/sign-in.js'

/** All that was loaded with a key lives under `Shell`, and goes when the key does. */
function Console() {
  const state = useStore(access)
  if (state === 'unknown') return html`<${Knock} />`
  return state === 'keyless' || state === 'keyed' ? html`<${Shell} />` : html`<${SignIn} />`
}

/** Finds out whether the node wants a key. */
function Knock() {
  const load = useLoad(() => enter(undefined), [])
  return html`<main class="gate"><${Loaded} load=${load} what="the console">${() => null}<//></main>`
}

keepFocus()
render(html`<${Console} />`, document.body)
