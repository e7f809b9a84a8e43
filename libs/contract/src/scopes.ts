export const SCOPES = ['sessions', 'verify', 'admin', 'audit', 'events'] as const
export type Scope = (typeof SCOPES)[number]

/** Whoever may read a session may also check its login. */
export function grants(scopes: readonly Scope[], scope: Scope): boolean {
  return scopes.includes(scope) || (scope === 'verify' && scopes.includes('sessions'))
}
