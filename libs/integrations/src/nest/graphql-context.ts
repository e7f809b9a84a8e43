// A session is found through the `req` of a GraphQL context, and is cached on that context. If the application gives
// Apollo's driver for Nest 10 one context object, the driver reuses it, with the first `req`, for many operations.
// Other callers would then get the first caller's session, and a socket would keep its session after a logout.
import type { ModulesContainer } from '@nestjs/core'

const GRAPHQL_OPTIONS = 'GqlModuleOptions'

type Factory = (...args: unknown[]) => unknown

/** Gives each operation a context of its own. It must run before `GraphQLModule` starts. */
export function separateGraphqlContexts(modules: ModulesContainer): void {
  for (const { providers } of modules.values()) {
    const options = providers.get(GRAPHQL_OPTIONS)?.instance as { context?: object } | undefined
    const context = options?.context
    if (context)
      options.context = copyingRepeats(typeof context === 'function' ? (context as Factory) : () => context)
  }
}

/** Wraps a context factory so that an object which it has returned before is copied. A new object is left as it is. */
function copyingRepeats(factory: Factory): Factory {
  const cameWithRequest = new WeakMap<object, boolean>()
  return async (...args) => {
    const context = await factory(...args)
    if (typeof context !== 'object' || context === null) return context
    if (!cameWithRequest.has(context)) {
      cameWithRequest.set(context, 'req' in context)
      return context
    }
    const copy = Object.assign(
      Object.create(Object.getPrototypeOf(context) as object) as { req?: unknown },
      context,
    )
    if (!cameWithRequest.get(context)) delete copy.req
    return copy
  }
}
