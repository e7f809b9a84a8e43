import { z } from 'zod'
import { SETTINGS } from './settings.js'

export type SettingName = keyof typeof SETTINGS.shape

export const SETTING_NAMES = Object.keys(SETTINGS.shape) as SettingName[]

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`
}

export function variableOf(name: string): string {
  return `SOJOURN_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`
}

/** The schema inside any `optional` and `default`. */
export function bare(schema: z.core.$ZodType): z.core.$ZodType {
  return schema instanceof z.ZodOptional || schema instanceof z.ZodDefault ? bare(schema.unwrap()) : schema
}

/** "; did you mean …?" for the known name that is closest to `given`, or nothing when none is close. */
export function suggestion(given: string, known: readonly string[]): string {
  const letters = (name: string): string => name.replace(/^SOJOURN_|[_-]/gi, '').toLowerCase()
  const wanted = letters(given.slice(0, 64))
  let best: string | undefined
  let least = Math.max(2, wanted.length / 3)
  for (const name of known) {
    const other = letters(name)
    const isPart = wanted.length >= 4 && (other.startsWith(wanted) || other.endsWith(wanted))
    const distance = Math.min(editDistance(wanted, other), isPart ? 1.5 : Infinity)
    if (distance < least || (distance === least && best === undefined)) [best, least] = [name, distance]
  }
  return best === undefined ? '' : `; did you mean ${best}?`
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column)
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1]
    for (let column = 0; column < to.length; column++) {
      const replaced = above[column]! + (from[line] === to[column] ? 0 : 1)
      row.push(Math.min(replaced, above[column + 1]! + 1, row[column]! + 1))
    }
    above = row
  }
  return above[to.length]!
}

/** The part of an unknown name that is safe to print. A typo such as `apiKey=hunter2` puts a secret in the name. */
export function printableName(name: string): string {
  const start = /^[\w.-]{0,40}/.exec(name)![0]
  return start === name ? name : `${start}…`
}
