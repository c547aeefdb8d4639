// The tests in this folder hold what release 0.1.0 promised, and those in 507e1ac/ what that release added. They allow
// additions, and change only if a promise does.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { start } from '../support/process.js'
import { compile } from './compile.js'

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
  t.strictSame(await compile('release-0.1.0/program.ts'), { code: 0, stdout: '', stderr: '' })
})
