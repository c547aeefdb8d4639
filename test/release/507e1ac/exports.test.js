import { createRequire } from 'node:module'
import { createClient } from 'rowstream/client'
import t from 'tap'
import { compile } from '../compile.js'

const FUNCTIONS = ['default', 'createDb', 'keyset', 'sse', 'expose', 'asRole', 'RowstreamDialect']

t.test('the released exports are there, by import and by require', async (t) => {
  const imported = await import('rowstream')
  const require = createRequire(import.meta.url)
  for (const name of FUNCTIONS) {
    t.equal(typeof imported[name], 'function', name)
    t.equal(require('rowstream')[name], imported[name], name)
  }
  t.equal(typeof require('rowstream/client').createClient, 'function')
  t.equal(typeof createClient().watch, 'function')
})

t.test('strict programs that use the released types compile', async (t) => {
  t.strictSame(await compile('release-507e1ac/program.ts', 'release-507e1ac/program.cts'), {
    code: 0,
    stdout: '',
    stderr: '',
  })
})
