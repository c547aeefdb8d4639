import { readFileSync } from 'node:fs'
import t from 'tap'
import { start } from '../support/process.js'

const FILE = 'test/fixtures/types/pages.ts'
const OPTIONS =
  '--ignoreConfig --noEmit --skipLibCheck --module nodenext --types node --strict --exactOptionalPropertyTypes'

t.test('wrong options do not compile, and a wrong column is named', async (t) => {
  const compiler = ['node_modules/typescript/bin/tsc', ...OPTIONS.split(' '), FILE]
  const { stdout } = await start(process.execPath, compiler).ended
  const wrong = readFileSync(FILE, 'utf8')
    .split('\n')
    .flatMap((line, index) => (line.endsWith('// wrong') ? [index + 1] : []))
  const failed = [...stdout.matchAll(/\((\d+),\d+\): error/g)].map(([, line]) => Number(line))
  t.strictSame(failed, wrong)
  t.match(stdout, /error TS\d+: Type '"totl desc"' is not assignable/)
})
