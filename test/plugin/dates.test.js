import fc from 'fast-check'
import t from 'tap'
import { stringifyExact } from '../../dist/core/json/stringify-exact.js'
import { ExactDate } from '../../dist/core/json/exact-date.js'
import { ByteSink } from '../../dist/src/formats/byte-sink.js'
import { writeField } from '../../dist/src/formats/json/object-bytes.js'

function bytesOf(date) {
  const out = new ByteSink()
  writeField(date, out)
  return out.take().toString()
}
const writesAsJsonDoes = (date) =>
  [stringifyExact(date), bytesOf(date)].every((text) => text === JSON.stringify(date))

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
    t.ok(writesAsJsonDoes(Object.assign(new Date(0), { [method]: () => 'mine' })))
    t.ok(writesAsJsonDoes(Object.assign(new ExactDate(1000, 0), { [method]: () => 'mine' })))
  }
})

t.test(
  'a date from a binary cell is written as its toJSON has it, also once changed',
  async (t) => {
    const time = fc.date({ min: new Date('1000'), max: new Date('9999'), noInvalidDate: true })
    const detail = fc.oneof(fc.constantFrom(0, 1000, 2000), fc.integer({ min: 1000, max: 2999 }))
    const holds = (date, detail, step, isChanged) => {
      const exact = new ExactDate(detail, Math.ceil(date / step) * step)
      if (isChanged) exact.setTime(exact.getTime() + 1)
      return writesAsJsonDoes(exact)
    }
    const property = fc.property(time, detail, fc.constantFrom(1, 100, 1000), fc.boolean(), holds)
    t.doesNotThrow(() => fc.assert(property, { seed: 13, numRuns: 10_000 }))
  },
)
