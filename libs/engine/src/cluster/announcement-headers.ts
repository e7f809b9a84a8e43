// An announcement's own format is permanent, so what later releases add travels in its record's headers, which earlier
// releases neither write nor read. These names are permanent too.
import { z } from 'zod'

type Headers = Record<string, string>

const ERASES_HEADER = 'sojourn-erases'
const FORWARDING_HEADER = 'sojourn-forwarding'
const FORWARDING = z.object({ tls: z.boolean(), audit: z.enum(['off', 'behind', 'current']) })

/** How a node accepts forwarded work. */
export type Forwarding = z.infer<typeof FORWARDING>

export interface Abilities {
  /** The member's release supports erasure: it hides and removes erased data. */
  erases: boolean
  /** Absent if the member accepts no forwarded work. */
  forwarding?: Forwarding
}

export function headersOf(forwarding: Forwarding | undefined): Headers {
  return { [ERASES_HEADER]: '1', ...(forwarding && { [FORWARDING_HEADER]: JSON.stringify(forwarding) }) }
}

export function abilitiesOf(headers: Headers = {}): Abilities {
  const erases = headers[ERASES_HEADER] === '1'
  try {
    return { erases, forwarding: FORWARDING.parse(JSON.parse(headers[FORWARDING_HEADER]!)) }
  } catch {
    return { erases }
  }
}
