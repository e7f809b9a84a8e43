/**
 * Makes a class the same injection token in every copy of this module. An application can load four copies (two
 * packages, each as ESM and CommonJS), and all use the class of the copy that loads first. So the class must delegate
 * its work to its injected dependencies, since the `SojournModule` in use may come from another copy.
 */
export function OnePerProcess(name: string): <T>(target: T) => T {
  const shared = globalThis as Record<symbol, unknown>
  return <T>(target: T) => (shared[Symbol.for(`sojourn.nest.${name}`)] ??= target) as T
}
