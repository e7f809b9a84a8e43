// A browser drops the focus to the top of the page when its element is removed, as a revoked session's row is.

/** @typedef {{ parent: Element, index: number }[]} Path From the body down to an element. */

const CONTROLS = 'a[href], button, input, select, [tabindex]'

/** Moves a dropped focus to whatever has taken its element's place, in every view. */
export function keepFocus() {
  /** @type {{ element: HTMLElement, path: Path } | undefined} */
  let last
  /** @param {HTMLElement} element */
  const remember = (element) => void (last = { element, path: pathTo(element) })

  // A dialog gives the focus back to the control that opened it, so that is the one to watch.
  addEventListener('focusin', ({ target }) => {
    if (target instanceof HTMLElement && !target.closest('dialog')) remember(target)
  })
  // A focus that the reader takes away is not brought back.
  const forget = () => void (document.querySelector('dialog') || (last = undefined))
  addEventListener('pointerdown', forget)
  addEventListener('keydown', ({ key }) => key === 'Tab' && forget())

  new MutationObserver(() => {
    if (!last) return
    const { element, path } = last
    if (element.isConnected) remember(element)
    if (document.activeElement !== document.body) return
    const heir = element.isConnected ? element : nearest(path)
    if (!heir.matches(CONTROLS)) heir.tabIndex = -1
    heir.focus({ preventScroll: true })
  }).observe(document.body, { childList: true, subtree: true })
}

/**
 * @param {Element} element
 * @returns {Path}
 */
function pathTo(element) {
  const parent = element.parentElement
  if (!parent || element === document.body) return []
  return [...pathTo(parent), { parent, index: [...parent.children].indexOf(element) }]
}

/**
 * Follows the path from the last ancestor that is left, as far as it leads. That ends at a control, such as the same
 * button of the next row, or at what stands there now, such as the notice that the list is empty.
 * @param {Path} path
 */
function nearest(path) {
  const steps = path.slice(path.findLastIndex(({ parent }) => parent.isConnected))
  let place = steps[0]?.parent ?? document.body
  // The whole page was replaced, as it is when a key is accepted.
  if (place === document.body) return document.querySelector('main') ?? document.body
  for (const { parent, index } of steps) {
    const child = place.children[index] ?? place.lastElementChild
    if (!child || place.tagName !== parent.tagName) break
    place = child
  }
  const control = place.matches(CONTROLS) ? place : place.querySelector(CONTROLS)
  return /** @type {HTMLElement} */ (control ?? place)
}
