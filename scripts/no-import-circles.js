// Two ESLint rules: no file's imports lead back to it, and no folder's. The usual plugins let a
// circle pass if one of its imports is of types alone, but such a circle is as hard to read as any.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import ts from 'typescript'

const ROOT = fileURLToPath(new URL('..', import.meta.url))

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

/**
 * The two folders side by side that hold these files, unless one file lies in a folder above the
 * other. Those in src/ count as lying beside db/ and routes/, since routes/ comes between them.
 */
function foldersOf(file, other) {
  const stepsTo = (name) => {
    const steps = path.relative(ROOT, path.dirname(name)).split(path.sep)
    if (steps[0] !== 'src') return steps
    return steps.length > 1 ? [path.join(steps[0], steps[1]), ...steps.slice(2)] : []
  }
  const [own, others] = [stepsTo(file), stepsTo(other)]
  const depth = own.findIndex((step, index) => step !== others[index])
  if (depth < 0 || depth >= others.length) return undefined
  return [own, others].map((steps) => path.join(ROOT, ...steps.slice(0, depth + 1)))
}

const folderImports = new Map()

/** The folders beside `folder` that any file in it imports. */
function importsOfFolder(folder) {
  if (!folderImports.has(folder)) {
    const pairs = readdirSync(folder, { recursive: true })
      .filter((name) => /\.tsx?$/.test(name))
      .map((name) => path.join(folder, name))
      .flatMap((file) => importsOf(file).map((target) => foldersOf(file, target)))
    const beside = pairs.filter((pair) => pair?.[0] === folder).map(([, other]) => other)
    folderImports.set(folder, new Set(beside))
  }
  return folderImports.get(folder)
}

/** The shortest way from one place to another, where `next` gives the places one step on. */
function way(from, to, next) {
  const ways = new Map([[from, [from]]])
  for (const [place, soFar] of ways) {
    if (place === to) return soFar
    for (const other of next(place)) if (!ways.has(other)) ways.set(other, [...soFar, other])
  }
  return undefined
}

/** A rule that reports an import for which `wayBack(file, target)` finds a way. */
const circleRule = (wayBack) => ({
  meta: { type: 'problem' },
  create: (context) => ({
    'ImportDeclaration, ExportNamedDeclaration[source], ExportAllDeclaration, ImportExpression'(
      node,
    ) {
      const target = resolve(context.filename, node.source.value ?? '')
      const back = target && wayBack(context.filename, target)
      if (!back) return
      const names = back.map((place) => path.relative(ROOT, place))
      context.report({ node, message: `This import leads back here: ${names.join(' → ')}.` })
    },
  }),
})

export const circleRules = {
  'no-import-circles': circleRule((file, target) => way(target, file, importsOf)),
  'no-folder-circles': circleRule((file, target) => {
    const [own, other] = foldersOf(file, target) ?? []
    return own && way(other, own, importsOfFolder)
  }),
}
