import fc from 'fast-check'
import t from 'tap'
import { stringifyExact } from '../../dist/core/json/stringify-exact.js'

const writesAsJsonDoes = (date) => stringifyExact(date) === JSON.stringify(date)

t.test('a Date is written as JSON.stringify writes it', async (t) => {
  const near = (year) => {
    const start = Date.UTC(year, 0, 1)
    return fc.integer({ min: -2000, max: 2000 }).map((millis) => new Date(start + millis))
  }
  const usual = fc.date({ min: new Date('1000'), max: new Date('9999'), noInvalidDate: true })
  const dates = fc.oneof(usual, fc.date({ noInvalidDate: true }), ...[1000, 1970, 10_000].map(near))
  t.doesNotThrow(() =>
    fc.assert(fc.property(dates, writesAsJsonDoes), { seed: 13, numRuns: 20_000 }),
  )
})

t.test("a Date's own toJSON or toISOString is used", async (t) => {
  for (const method of ['toJSON', 'toISOString']) {
    t.equal(stringifyExact(Object.assign(new Date(0), { [method]: () => 'mine' })), '"mine"')
  }
})
