import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'
import { noCycles } from './scripts/lint/no-cycles.js'

const CORE = ['async', 'codec', 'contract', 'domain', 'log', 'projections']
const SERVER = [...CORE, 'settings', 'startup', 'metrics', 'engine', 'client/core']

/** What each library and application may import. Anything else, and any path into a sibling, is an error. */
const arrows = {
  'libs/async': [],
  'libs/contract': [],
  'libs/domain': [],
  'libs/log': ['async'],
  'libs/codec': ['contract', 'domain'],
  'libs/client': ['async', 'contract'],
  'libs/integrations': ['async', 'client/core', 'contract', 'credentials', 'testing'],
  'libs/projections': ['async', 'codec', 'domain', 'log'],
  'libs/startup': ['async', 'codec', 'contract', 'log', 'projections', 'settings', 'metrics'],
  'libs/host': ['async', 'contract', 'log', 'process', 'settings', 'metrics'],
  'libs/engine': [...CORE, 'client/core', 'settings', 'startup', 'metrics'],
  'libs/in-process': SERVER,
  'apps/session-api': [...SERVER, 'host', 'process'],
  'apps/scavenger': [...SERVER, 'host', 'process'],
  'apps/cli': [...SERVER, 'client', 'process', 'in-process', 'session-api', 'scavenger'],
}

/** The engine's lower folders, and the others that each may import. The files at its top put them together. */
const layers = {
  calls: [],
  admission: ['calls'],
  clock: [],
  partition: ['calls', 'clock'],
  cluster: ['calls', 'admission', 'clock', 'partition'],
}

function bordersOf(library) {
  const allowed = arrows[library]
  return [
    {
      regex: `^#(?!(${allowed.join('|')})$)`,
      message: `${library} may import: ${allowed.join(', ') || 'no library'}.`,
    },
    { regex: '^\\.\\./.*/src/', message: 'Import another library by its #name.' },
    ...(library === 'libs/log' ? [] : [{ regex: '^kafkajs', message: 'Only libs/log knows kafkajs.' }]),
    // In the client's bundle these belong to the test node, and do not keep a process alive.
    ...(['libs/client', 'libs/integrations'].includes(library)
      ? [{ regex: '^#async$', importNames: ['sleep', 'until', 'within'] }]
      : []),
    ...(library === 'libs/domain' ? [{ regex: '^node:(?!util$)', message: 'The domain is pure.' }] : []),
  ]
}

const restrict = (folder, patterns) => ({
  files: [`${folder}/**/*.ts`],
  ignores: ['**/*.spec.ts'],
  rules: { 'no-restricted-imports': ['error', { patterns }] },
})

const borders = [
  ...Object.keys(arrows).map((library) => restrict(`${library}/src`, bordersOf(library))),
  ...Object.entries(layers).map(([folder, allowed]) =>
    restrict(`libs/engine/src/${folder}`, [
      ...bordersOf('libs/engine'),
      {
        regex: `^(\\.\\./)+(?!(${[...allowed, folder].join('|')})/)[\\w-]+/`,
        message: `The engine's ${folder} may import these of its folders: ${allowed.join(', ') || 'none'}.`,
      },
    ]),
  ),
]

export default defineConfig(
  { ignores: ['**/dist', '.cache', 'coverage'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['{apps,libs}/*/src/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    extends: [ts.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { project: 'tsconfig.build.json' } },
    rules: { '@typescript-eslint/explicit-module-boundary-types': 'error' },
  },
  { files: ['apps/session-api/console/**'], languageOptions: { globals: globals.browser } },
  borders,
  {
    files: ['libs/engine/src/**/*.ts'],
    plugins: { sojourn: { rules: { 'no-cycles': noCycles } } },
    rules: { 'sojourn/no-cycles': 'error' },
  },
)
