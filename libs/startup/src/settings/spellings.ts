import { SETTINGS } from './settings.js'

export type SettingName = keyof typeof SETTINGS.shape

export const SETTING_NAMES = Object.keys(SETTINGS.shape) as SettingName[]

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`
}

export function variableOf(name: string): string {
  return `SOJOURN_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`
}
