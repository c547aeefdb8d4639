import { readFileSync } from 'node:fs'
import t from 'tap'
import { start } from '../support/process.js'

const STRICT = [
  '--strict',
  '--exactOptionalPropertyTypes',
  '--noUncheckedIndexedAccess',
  '--verbatimModuleSyntax',
]
const PROJECT = '--ignoreConfig --noEmit --skipLibCheck --module nodenext --types node'.split(' ')
const ROUTES = 'test/fixtures/types/routes.ts'
const MISTAKES = 'test/fixtures/types/mistakes.ts'
const EXPECTATION = /^(?!\/\/)(?<code>.+) \/\/ says(?<atLength> at length)?: (?<text>.+)$/

const compiler = ['node_modules/typescript/bin/tsc', ...STRICT, ...PROJECT, ROUTES, MISTAKES]
const { stdout, stderr } = await start(process.execPath, compiler).ended
/** The further lines of an error are indented. */
const errors = stdout.split(/\n(?! )/).filter(Boolean)

const mistakes = readFileSync(MISTAKES, 'utf8')
  .split('\n')
  .flatMap((line, index) => {
    const expected = EXPECTATION.exec(line)?.groups
    return expected ? [{ ...expected, place: `${MISTAKES}(${index + 1},` }] : []
  })

t.test('in a strict application, right routes compile and wrong ones do not', async (t) => {
  const isExpected = (error) => mistakes.some(({ place }) => error.startsWith(place))
  t.strictSame(
    errors.filter((error) => !isExpected(error)),
    [],
  )
  t.equal(stderr, '')
})

t.test('the error of a mistake names it', async (t) => {
  t.ok(mistakes.length > 0)
  for (const { code, text, atLength, place } of mistakes) {
    const [error = '', ...others] = errors.filter((error) => error.startsWith(place))
    const isShort = error.split('\n').length <= 3
    t.ok(error.includes(text) && others.length === 0 && (isShort || atLength), code, {
      error,
      others,
    })
  }
})
