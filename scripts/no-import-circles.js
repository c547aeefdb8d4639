// An ESLint rule. The usual plugins let a circle pass if one of its imports is of types alone, but
// such a circle is as hard to read as any other.
import { existsSync, readFileSync } from 'node:fs'
import path from 'node:path'
import ts from 'typescript'

const imports = new Map()

function resolve(from, specifier) {
  if (!specifier.startsWith('.')) return undefined
  const file = path.resolve(path.dirname(from), specifier.replace(/\.js$/, '.ts'))
  return [file, `${file}x`].find((candidate) => existsSync(candidate))
}

function importsOf(file) {
  if (!imports.has(file)) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'))
    imports.set(
      file,
      importedFiles.flatMap(({ fileName }) => resolve(file, fileName) ?? []),
    )
  }
  return imports.get(file)
}

/** The shortest way by imports from one file to another. */
function way(from, to) {
  const ways = new Map([[from, [from]]])
  for (const [file, soFar] of ways) {
    if (file === to) return soFar
    for (const next of importsOf(file)) if (!ways.has(next)) ways.set(next, [...soFar, next])
  }
  return undefined
}

export const noImportCircles = {
  meta: { type: 'problem' },
  create: (context) => ({
    'ImportDeclaration, ExportNamedDeclaration[source], ExportAllDeclaration'(node) {
      const target = resolve(context.filename, node.source.value)
      const back = target && way(target, context.filename)
      if (!back) return
      const names = back.map((file) => path.relative(context.cwd, file))
      context.report({ node, message: `This import leads back here: ${names.join(' → ')}.` })
    },
  }),
}
