import { mkdirSync, symlinkSync } from 'node:fs'
import path from 'node:path'
import { fixture, scratchFolder } from '../support/files.js'
import { start } from '../support/process.js'

const PACKAGES = ['fastify', 'kysely', 'pg', 'typebox', 'zod', '@fastify', '@types']
const OPTIONS = '--noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node'

/** Type-checks fixtures in a project that has this package installed. */
export function compile(...fixtures) {
  const files = Object.fromEntries(fixtures.map((name) => [path.basename(name), fixture(name)]))
  const cwd = scratchFolder({ 'package.json': '{"type":"module"}', ...files })
  mkdirSync(`${cwd}/node_modules`)
  for (const name of PACKAGES)
    symlinkSync(path.resolve('node_modules', name), `${cwd}/node_modules/${name}`)
  symlinkSync(process.cwd(), `${cwd}/node_modules/rowstream`)
  const compiler = path.resolve('node_modules/typescript/bin/tsc')
  return start(process.execPath, [compiler, ...OPTIONS.split(' '), ...Object.keys(files)], { cwd })
    .ended
}
