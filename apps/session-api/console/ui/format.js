import { now } from '../data/api.js'

/** Control, direction and invisible characters, but for the joiners that emoji and some scripts are spelt with. */
const HIDDEN = /(?!(?<=\P{ASCII})(?:\u200c|\u200d|\ufe0f))[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{DI}]/gu

/** @type {[unit: string, seconds: number][]} */
const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['min', 60],
  ['s', 1],
]

/**
 * Spells out the characters with which one principal could pass for another, or reorder the line around it.
 * @param {string} text
 */
export function visible(text) {
  return text.replace(HIDDEN, (character) => {
    const digits = Number(character.codePointAt(0)).toString(16)
    return digits.length > 4 ? `\\u{${digits}}` : `\\u${digits.padStart(4, '0')}`
  })
}

/**
 * The result is a copy: a slice would keep the whole text in memory.
 * @param {string} text
 * @param {number} length
 */
export function clip(text, length) {
  return text.length <= length ? text : [...text.slice(0, length).replace(/\p{Cs}$/u, ''), '…'].join('')
}

/** @param {number} number */
export function figure(number) {
  return number.toLocaleString('en-US', { maximumFractionDigits: number < 10 ? 1 : 0 })
}

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? '' : 's'}`

/**
 * In its two largest units, or fewer.
 * @param {number} seconds
 */
export function duration(seconds, units = 2) {
  const first = UNITS.findIndex(([, size]) => seconds >= size)
  if (first < 0) return `${figure(seconds)} s`
  return UNITS.slice(first, first + units)
    .flatMap(([unit, size], index) => {
      const count = Math.floor((seconds % (UNITS[first + index - 1]?.[1] ?? Infinity)) / size)
      return count > 0 ? `${count} ${unit}` : []
    })
    .join(' ')
}

/** @param {number} seconds */
export function timeout(seconds) {
  return seconds > 0 ? duration(seconds) : 'none'
}

/** @param {string} time */
export function relative(time) {
  const seconds = (Date.parse(time) - now()) / 1000
  if (Math.abs(seconds) < 1) return 'now'
  return seconds > 0 ? `in ${duration(seconds, 1)}` : `${duration(-seconds, 1)} ago`
}

/** @param {string} time */
export function dateAndTime(time) {
  return `${time.slice(0, 10)} ${time.slice(11, 19)}`
}

/** @param {string} time */
export function timeOfDay(time) {
  return time.slice(11, 23)
}
