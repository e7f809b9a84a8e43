// Made-up visitors of a made-up shop.
import { setTimeout as sleep } from 'node:timers/promises'
import { SojournError } from '#client'

const MAX_VISITORS = 80
const FIRST_VISITORS = 12

const USERS = 'badger crane dingo egret ferret gecko heron ibis jackal koala lemur marten newt otter'.split(
  ' ',
)
const GOODS = { 'tea-towel': 9, kettle: 42, 'field-notes': 12, lantern: 28, 'wool-socks': 15, compass: 34 }
const BROWSERS = [
  'Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0',
  'Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) AppleWebKit/605.1.15 Version/18.5 Safari/604.1',
  'Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 Chrome/138.0.0.0 Mobile Safari/537.36',
]

const pick = (choices) => choices[Math.floor(Math.random() * choices.length)]
const between = (least, most) => least + Math.random() * (most - least)
const chance = (share) => Math.random() < share

/** Lets visitors in, about one a second and in slow waves, until the signal aborts. */
export async function runTraffic(sessions, signal) {
  const visits = new Set()
  const rest = (seconds) => sleep(seconds * 1000, undefined, { signal: AbortSignal.any([signal]) })

  for (let count = 1; !signal.aborted; count++) {
    if (visits.size < MAX_VISITORS) {
      const done = visit(sessions, rest)
        .catch(reportIfUnexpected)
        .finally(() => visits.delete(done))
      visits.add(done)
    }
    const wave = 1.3 + 0.5 * Math.sin(performance.now() / 25_000)
    if (count >= FIRST_VISITORS) await rest(wave * between(0.5, 1.5)).catch(() => {})
  }
  await Promise.all(visits)
}

async function visit(sessions, rest) {
  const think = () => rest(between(1, 8))
  let { id, handle } = await sessions.create({
    attributes: { locale: pick(['en-GB', 'de-DE', 'pt-BR', 'ja-JP']) },
    notes: { source: 'made-up demo traffic' },
    maxInactiveSeconds: 45,
  })
  await think()

  const logsIn = chance(0.85)
  if (logsIn) {
    ;({ id } = await sessions.renewId(id))
    const principal = `${pick(USERS)}@made-up.example`
    // 203.0.113.0/24 is set aside for examples.
    const device = { userAgent: pick(BROWSERS), address: `203.0.113.${Math.floor(between(1, 255))}` }
    await sessions.update(id, { principal, authType: pick(['password', 'passkey', 'oidc']), device })
  }

  const cart = { items: [], total: 0 }
  for (let pages = between(2, 6); pages > 0; pages--) {
    await think()
    if (chance(0.25)) await sessions.access(id)
    else if (chance(0.2)) await sessions.update(id, { set: { theme: pick(['dark', 'light']) } })
    else {
      const [name, price] = pick(Object.entries(GOODS))
      cart.items.push(name)
      cart.total += price
      await sessions.update(id, { set: { cart } })
    }
  }

  await think()
  if (logsIn && cart.total > 0 && chance(0.6)) {
    const lastOrder = `DEMO-${Math.round(between(1000, 9999))}`
    await sessions.update(id, { remove: ['cart'], set: { lastOrder } })
    await think()
  }

  // The others walk away, and their sessions expire.
  if (chance(0.04)) await sessions.revoke({ handle })
  else if (logsIn && chance(0.7)) await sessions.invalidate(id)
}

/** A visit is cut short when the demo stops, or when someone revokes its session in the console. */
function reportIfUnexpected(error) {
  const wasRevoked = error instanceof SojournError && error.code === 'SESSION_NOT_FOUND'
  if (!wasRevoked && error.name !== 'AbortError') console.error(`A made-up visit failed: ${error.message}`)
}
