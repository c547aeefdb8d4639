import t from 'tap'
import { start } from '../support/process.js'

const STRICT = [
  '--strict',
  '--exactOptionalPropertyTypes',
  '--noUncheckedIndexedAccess',
  '--verbatimModuleSyntax',
]
const PROJECT = '--ignoreConfig --noEmit --skipLibCheck --module nodenext --types node'.split(' ')

t.test('in a strict application, right routes compile and wrong ones do not', async (t) => {
  const compiler = start(process.execPath, [
    'node_modules/typescript/bin/tsc',
    ...STRICT,
    ...PROJECT,
    'test/fixtures/types/routes.ts',
  ])
  t.strictSame(await compiler.ended, { code: 0, stdout: '', stderr: '' })
})
