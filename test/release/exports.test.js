// The tests in this folder hold what release 0.1.0 promised. They allow additions, and change only if a promise does.
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import path from 'node:path'
import t from 'tap'
import { fixture, scratchFolder } from '../support/files.js'
import { start } from '../support/process.js'

const FUNCTIONS = {
  rowstream: ['default', 'createDb', 'keyset', 'sse'],
  'rowstream/client': [
    'createClient',
    'apiKey',
    'basicAuth',
    'bearer',
    'StreamError',
    'ExactNumber',
  ],
}

t.test('the released exports are there', async (t) => {
  for (const [entry, names] of Object.entries(FUNCTIONS)) {
    const exported = await import(entry)
    for (const name of names) t.equal(typeof exported[name], 'function', `${name} of ${entry}`)
  }
})

t.test('a client has the released methods', async (t) => {
  const { createClient } = await import('rowstream/client')
  for (const method of ['rows', 'batches', 'many', 'live', 'events'])
    t.equal(typeof createClient()[method], 'function', method)
})

t.test('the package exports its manifest, whose command runs', async (t) => {
  const { bin, version } = JSON.parse(
    readFileSync(new URL(import.meta.resolve('rowstream/package.json')), 'utf8'),
  )
  t.match(await start(process.execPath, [bin.rowstream, '--version']).ended, {
    code: 0,
    stdout: `${version}\n`,
  })
})

t.test('a strict program that uses all the released types compiles', async (t) => {
  const cwd = scratchFolder({
    'package.json': '{"type":"module"}',
    'program.ts': fixture('release-0.1.0/program.ts'),
  })
  mkdirSync(`${cwd}/node_modules`)
  for (const name of ['fastify', 'kysely', '@types'])
    symlinkSync(path.resolve('node_modules', name), `${cwd}/node_modules/${name}`)
  symlinkSync(process.cwd(), `${cwd}/node_modules/rowstream`)
  const options = [
    '--noEmit',
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    '--types',
    'node',
  ]
  const compiler = start(
    process.execPath,
    [path.resolve('node_modules/typescript/bin/tsc'), ...options, 'program.ts'],
    { cwd },
  )
  t.strictSame(await compiler.ended, { code: 0, stdout: '', stderr: '' })
})
