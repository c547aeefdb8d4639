// Keeps only the declarations that the package's entry points lead to, and copies them into a folder
// that TypeScript takes for CommonJS. Kysely 0.28 has one set of declarations for each module
// format, and their classes do not mix, so a CommonJS program needs declarations that import the
// same set as it does. The code itself is the same for both formats.
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import path from 'node:path'
import ts from 'typescript'

const COMMONJS = 'dist/commonjs'

/** The declarations of this package that one of them imports. */
function importsOf(file) {
  return ts
    .preProcessFile(readFileSync(file, 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => path.join(path.dirname(file), fileName.replace(/\.(c?)js$/, '.d.$1ts')))
}

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'))
const entries = Object.values(exports).flatMap(({ types }) => types?.default ?? [])
const reachable = new Set(entries.map((file) => path.normalize(file)))
for (const file of reachable) {
  for (const imported of importsOf(file)) reachable.add(imported)
}

rmSync(COMMONJS, { recursive: true, force: true })
for (const name of readdirSync('dist', { recursive: true })) {
  const file = path.join('dist', name)
  if (reachable.has(file)) cpSync(file, path.join(COMMONJS, name))
  else if (/\.d\.c?ts$/.test(file)) rmSync(file)
}
writeFileSync(`${COMMONJS}/package.json`, '{ "type": "commonjs" }\n')
