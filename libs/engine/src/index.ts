export * from './settings/parse.js'
export * from './settings/settings.js'
