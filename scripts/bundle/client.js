// The client's entries as ESM and as CommonJS, with everything but the application's frameworks inside them.
import { readdirSync, readFileSync } from 'node:fs'
import { basename, isAbsolute, resolve } from 'node:path'
import { dts } from 'rolldown-plugin-dts'
import { CLIENT_PEERS, isFrom } from './manifest.js'
import { licences, substitute } from './plugins.js'
import { REAL_TIMERS, timerPlugins } from './timers.js'
import { bundle, writeOutputs } from './outputs.js'

export const CLIENT_FOLDER = 'dist/bundle/client'

/** Each entry's compiled module, without its extension. */
export const CLIENT_ENTRIES = {
  index: 'dist/libs/client/src/index',
  express: 'dist/libs/integrations/src/express/index',
  fastify: 'dist/libs/integrations/src/fastify/index',
  nest: 'dist/libs/integrations/src/nest/index',
  web: 'dist/libs/integrations/src/web/index',
  testing: 'dist/libs/in-process/src/testing/index',
}

const SCHEMAS = 'libs/codec/src/schemas'

// The client never imports the tracing API. The test node's metrics library does, and must work without the peer.
const isFramework = isFrom([
  ...Object.keys(CLIENT_PEERS).filter((name) => name !== '@opentelemetry/api'),
  '@nestjs',
])
const inputs = (extension) =>
  Object.fromEntries(Object.entries(CLIENT_ENTRIES).map(([name, path]) => [name, path + extension]))

const absent = (...names) =>
  names
    .map((name) => `export function ${name}() { throw new Error('${name} is not in this bundle') }`)
    .join('\n')

function embeddedSchemas() {
  const texts = readdirSync(SCHEMAS).map((file) => [
    basename(file, '.avsc'),
    JSON.stringify(JSON.parse(readFileSync(`${SCHEMAS}/${file}`, 'utf8'))),
  ])
  return `const texts = ${JSON.stringify(Object.fromEntries(texts))}\nexport const readSchema = (name) => texts[name]`
}

export async function bundleClient() {
  const outputs = await Promise.all([
    code({ format: 'esm', ...fileNames('js') }),
    // jest refuses `import()` in CommonJS, unless Node is run with an experimental flag.
    code({ format: 'cjs', ...fileNames('cjs'), exports: 'named', esModule: true, dynamicImportInCjs: false }),
    types(fileNames('d.ts')),
    types(fileNames('d.cts')),
  ])
  writeOutputs(CLIENT_FOLDER, outputs)
}

function code(output) {
  return bundle({
    output,
    input: inputs('.js'),
    external: isFramework,
    resolve: { alias: { '#testing': resolve(`${CLIENT_ENTRIES.testing}.js`) } },
    // Of the engine, only what a test node uses.
    treeshake: {
      moduleSideEffects: [{ test: /dist.libs.(engine|startup|in-process)/, sideEffects: false }],
    },
    transform: { inject: REAL_TIMERS },
    plugins: [
      substitute({
        // A test node is given its log, its tables and its logger, so it never asks for these.
        'classic-level': absent('ClassicLevel'),
        pino: absent('pino'),
        yaml: absent('parseDocument', 'visit'),
        'dist/libs/log/src/kafka/kafka-log.js': absent('KafkaLog'),
        'dist/libs/codec/src/read-schema.js': embeddedSchemas(),
      }),
      ...timerPlugins,
      licences(),
    ],
  })
}

function types(output) {
  return bundle({
    // TypeScript 6 includes Node's types only where they are asked for.
    output: { ...output, postBanner: '/// <reference types="node" />' },
    input: inputs('.d.ts'),
    external: (id) => /^[@\w]/.test(id) && !id.startsWith('dist/') && !isAbsolute(id),
    resolve: { alias: { '#testing': resolve(`${CLIENT_ENTRIES.testing}.d.ts`) } },
    treeshake: { moduleSideEffects: false },
    plugins: [
      // Only protected members mention these, and as they are written they would bring in all of zod's types.
      substitute({
        'dist/libs/contract/src/operations.d.ts':
          'export type Method = string\nexport type Request<M> = unknown\nexport type Lane = string\nexport type OperationTraits = object',
      }),
      dts({ dtsInput: true, tsconfig: false }),
    ],
  })
}

function fileNames(extension) {
  return { entryFileNames: `[name].${extension}`, chunkFileNames: `shared/[name]-[hash].${extension}` }
}
