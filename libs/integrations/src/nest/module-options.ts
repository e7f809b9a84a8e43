import { z } from 'zod'
import { checkOptions } from '#client/core'
import { checkBehaviour, checkedLater } from '../request/check-options.js'
import type { SojournModuleAsyncOptions, SojournModuleOptions } from './sojourn.options.js'

const SOURCES = ['useFactory', 'useClass', 'useExisting'] as const
const FOR_ROOT_ASYNC = z.strictObject(
  checkedLater(...SOURCES, 'imports', 'inject', 'provideInjectionTokensFrom'),
)

export function checkRootOptions(given: unknown): SojournModuleOptions {
  return checkBehaviour('SojournModule', given)
}

export function checkTestingOptions(given: unknown): SojournModuleOptions {
  return checkBehaviour('SojournModule.forTesting', given, ['node'])
}

/** Only says where the options come from. A module option that is given here would be ignored. */
export function checkAsyncOptions(options: SojournModuleAsyncOptions): void {
  checkOptions('SojournModule.forRootAsync', FOR_ROOT_ASYNC, options)
  if (SOURCES.filter((name) => options[name]).length !== 1)
    throw new TypeError('SojournModule.forRootAsync needs one of useFactory, useClass or useExisting')
}
