// An eslint rule against files that import each other in a circle. Imports of types count too: a reader follows them.
import { existsSync, readFileSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import ts from 'typescript'

const known = new Map()

function resolveImport(file, specifier) {
  const path = resolve(dirname(file), specifier.replace(/\.js$/, '.ts'))
  return specifier.startsWith('.') && existsSync(path) ? path : undefined
}

function importsOf(file) {
  if (!known.has(file)) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'))
    known.set(
      file,
      importedFiles.flatMap(({ fileName }) => resolveImport(file, fileName) ?? []),
    )
  }
  return known.get(file)
}

/** The shortest chain of imports from one file to another, if there is one. */
function chainBetween(from, to) {
  const chains = new Map([[from, [from]]])
  for (const [file, chain] of chains)
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next])
  return chains.get(to)
}

export const noCycles = {
  create: (context) => ({
    'ImportDeclaration, ExportAllDeclaration, ExportNamedDeclaration[source]'(node) {
      const imported = resolveImport(context.filename, node.source.value)
      const chain = imported && chainBetween(imported, context.filename)
      const names = chain?.map((file) => relative(dirname(context.filename), file))
      if (names) context.report({ node, message: `This import leads back here: ${names.join(' → ')}` })
    },
  }),
}
