import { useLayoutEffect, useRef } from 'preact/hooks'
import { html } from '../ui/html.js'
import { Icon } from '../ui/icon.js'

/** @param {{ principal?: string, onSearch: (text: string) => void }} props */
export function Search({ principal = '', onSearch }) {
  const input = useRef(/** @type {HTMLInputElement | null} */ (null))

  useLayoutEffect(() => {
    if (input.current) input.current.value = principal
  }, [principal])

  useLayoutEffect(() => {
    /** @param {KeyboardEvent} event */
    function onSlash(event) {
      const isBusy = event.target instanceof Element && event.target.closest('input, select, dialog')
      if (event.key !== '/' || event.ctrlKey || event.metaKey || isBusy) return
      event.preventDefault()
      input.current?.focus()
      input.current?.select()
    }
    addEventListener('keydown', onSlash)
    return () => removeEventListener('keydown', onSlash)
  }, [])

  /** @param {SubmitEvent} event */
  function search(event) {
    event.preventDefault()
    onSearch(input.current?.value.trim() ?? '')
  }

  return html`
    <form class="search" role="search" onSubmit=${search}>
      <${Icon} name="search" />
      <input
        ref=${input}
        type="search"
        aria-label="Find a principal or a handle"
        aria-keyshortcuts="/"
        placeholder="Find a principal or a handle"
        autocomplete="off"
        autocapitalize="off"
        spellcheck=${false}
      />
      <kbd aria-hidden="true">/</kbd>
    </form>
  `
}
