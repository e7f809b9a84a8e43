import { useLayoutEffect, useRef } from 'preact/hooks'
import { route } from '../data/route.js'

// The browser would restore the position before the view has loaded, when the page is still too short.
history.scrollRestoration = 'manual'

/** @type {Map<number, { top: number, href?: string | null }>} How each entry of the tab's history was left. */
const departures = new Map()
let { entry } = route.value
route.listeners.add((next) => {
  if (next.entry === entry) return
  departures.set(entry, { top: scrollY, href: document.activeElement?.getAttribute('href') })
  entry = next.entry
})

/**
 * Starts a new view at its top. One that Back returns to is scrolled as it was left, with the focus on the link that
 * was followed.
 * @param {{ current: HTMLElement | null }} frame
 * @param {string} place Changes with the view.
 */
export function useArrival(frame, place) {
  const lastPlace = useRef(place)
  useLayoutEffect(() => {
    const main = frame.current
    if (!main || lastPlace.current === place) return
    lastPlace.current = place
    main.focus()
    scrollTo(0, 0)

    const departure = departures.get(entry)
    if (!departure) return
    const restore = () => {
      if (main.querySelector('.loading')) return
      loading.disconnect()
      if (document.activeElement !== main) return
      const link = [...main.querySelectorAll('a')].find(
        (each) => each.getAttribute('href') === departure.href,
      )
      link?.focus({ preventScroll: true })
      scrollTo(0, departure.top)
    }
    const loading = new MutationObserver(restore)
    loading.observe(main, { childList: true, subtree: true })
    restore()
    return () => loading.disconnect()
  }, [place])
}
