import { createParamDecorator, UseInterceptors } from '@nestjs/common'
import { scopes } from './scope.js'
import { SessionInterceptor } from './session.interceptor.js'

const sessionParameter = createParamDecorator((_data, context) => scopes.find(context)?.session)

/** Passes a handler its `RequestSession`. Without `SessionGuard`, that may be a new and empty one. */
export function CurrentSession(): ParameterDecorator {
  return (target, key, index) => {
    sessionParameter()(target, key, index)
    // On the handler itself, since a microservice in a hybrid application has no global interceptors.
    UseInterceptors(SessionInterceptor)(target, key!, Object.getOwnPropertyDescriptor(target, key!)!)
  }
}
