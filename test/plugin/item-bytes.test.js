import t from 'tap'
import { ExactNumber } from '../../dist/core/json/exact-number.js'
import { stringifyExact } from '../../dist/core/json/stringify-exact.js'
import { ExactDate } from '../../dist/core/json/exact-date.js'
import { ByteSink } from '../../dist/src/formats/byte-sink.js'
import { csv } from '../../dist/src/formats/csv/writer.js'
import { itemSerializer, SCHEMALESS } from '../../dist/src/schema/item-serializer.js'
import { seeded } from '../support/seeded.js'
import { startApp } from '../support/server.js'

const { below, pick } = seeded(13)
const some = (most, make) => Array.from({ length: below(most + 1) }, make)

const ODD_UNITS = [...'"\\\n\0\x1f\x7f\x80é€😀\u2028,', '\ud800', '\udfff']
const NAMES = ['id', 'a', 'b', '', '0', '7', 'é"\n', '\ud800', '${x}`', 'a name of several words']
const ODD_NAMES = ['__proto__', 'constructor', 'toJSON', 'toString']

const makeName = () => pick(below(30) ? NAMES : ODD_NAMES)
const sign = () => pick([1, -1])
const ASCII_LENGTHS = [0, 1, 7, 63, 64, 65, 5000]

const VALUES = {
  string: [
    () => 'x'.repeat(pick(ASCII_LENGTHS)),
    () => 'x'.repeat(pick(ASCII_LENGTHS)) + some(3, () => pick(ODD_UNITS)).join(''),
    () => new Date(below(2e9) * 1001),
    () => new ExactDate(pick(['2024-03-31', '2024-03-31 02:30:00.123456+00', 'infinity'])),
  ],
  integer: [
    () => sign() * (10 ** below(17) - below(2)),
    () => sign() * (2 ** below(55) - below(2)),
    () => below(2e9),
    () => pick([0, -0, 1e21, 2n ** 64n, '12', '9007199254740993']),
  ],
  number: [
    () => (sign() * below(1e6)) / 1000,
    () =>
      pick([-0, NaN, Infinity, -Infinity, 5e-324, '1.50', new ExactNumber('0.10000000000000001')]),
  ],
  boolean: [() => below(2) === 0],
  null: [() => null],
  array: [() => some(2, anyValue)],
  object: [() => objectOf(some(2, makeName), anyValue)],
  odd: [
    () => undefined,
    () => Buffer.of(1, 255),
    () => pick([new Date(NaN), new Map(), Symbol('s'), () => 1]),
    () => ({ toJSON: () => ({ toJSON: () => 1, kept: undefined }) }),
  ],
}
const valueOf = (type) => pick(VALUES[type])()
const anyValue = () => valueOf(pick(Object.keys(VALUES)))
const objectOf = (names, make) => Object.fromEntries(names.map((name) => [name, make(name)]))

/** The same fields, in an object that is not as plain as it may look. */
const DISGUISES = [
  (fields) => Object.assign(Object.create(null), fields),
  (fields) => Object.assign(Object.create({ id: 1, inherited: 2 }), fields),
  (fields) => Object.assign(new (class Row {})(), fields),
  (fields) => Object.defineProperty(fields, 'a', { get: () => 3, enumerable: true }),
  (fields) => Object.defineProperty(fields, 'id', { value: 4, enumerable: false }),
  (fields) => Object.defineProperty(fields, 'toJSON', { value: () => ({ id: 5 }) }),
  (fields) => Object.assign(fields, { *[Symbol.iterator]() {} }),
  (fields) => Object.fromEntries(Object.entries(fields).reverse()),
  (fields) => Object.fromEntries(Object.entries(fields).slice(0, -1)),
  (fields) => ({ ...fields, [makeName()]: anyValue() }),
  (fields) => new Proxy(fields, {}),
  anyValue,
]

function itemOf(types) {
  const fields = objectOf(Object.keys(types), (name) =>
    below(12) ? valueOf(types[name]) : anyValue(),
  )
  return below(4) ? fields : pick(DISGUISES)(fields)
}

const makeTypes = () =>
  objectOf(some(5, makeName), () =>
    pick(['string', 'string', 'integer', 'integer', 'number', 'boolean', 'array', 'object']),
  )

function fieldSchema(type) {
  const variants = [
    { nullable: true },
    { type: [type, 'string'] },
    { format: 'date' },
    { default: 1 },
    { enum: [0, true, ''] },
    { type: undefined },
    { type: undefined, anyOf: [{ type }, { type: 'null' }] },
    { properties: { id: { type: 'integer' } }, items: { type: 'number' } },
  ]
  return { type, ...(below(2) ? pick(variants) : {}) }
}

function outcomeOf(write) {
  try {
    return { bytes: Buffer.from(write()).toString('latin1') }
  } catch ({ message, path }) {
    return { message, path }
  }
}

/** Counts how the items fared, and stops at the first for which the two writers differ. */
function compare(t, writeBytes, writeText, items, counts) {
  const out = new ByteSink()
  for (const item of items) {
    const found = outcomeOf(() => {
      out.size = 0
      out.text('before')
      writeBytes(item, out)
      return out.take()
    })
    const wanted = outcomeOf(() => `before${writeText(item)}`)
    if (JSON.stringify(found) !== JSON.stringify(wanted)) return t.strictSame(found, wanted)
    counts['bytes' in wanted ? 'written' : 'refused']++
  }
}

let items
const item = { type: 'object', properties: { n: { type: 'integer' }, text: { type: 'string' } } }
const { get, lines } = await startApp((app) => {
  app.get('/plain', { stream: true }, () => items)
  app.get('/typed', { stream: { item } }, () => items)
})

t.test('without a schema, the bytes and refusals are those of stringifyExact', async (t) => {
  const counts = { written: 0, refused: 0 }
  for (let round = 0; round < 400 && t.passing(); round++) {
    const types = makeTypes()
    const oddDate = Object.assign(new Date(0), { toJSON: pick([() => new Date(1), undefined]) })
    const items = [...some(60, () => itemOf(types)), { oddDate }]
    compare(t, SCHEMALESS.byteWriter(), stringifyExact, items, counts)
  }
  t.ok(counts.written > 5000 && counts.refused > 200, JSON.stringify(counts))
})

t.test("with a schema, the bytes and refusals are those of the schema's writer", async (t) => {
  const counts = { written: 0, refused: 0 }
  for (let round = 0; round < 300 && t.passing(); round++) {
    const types = makeTypes()
    const names = Object.keys(types)
    const schema = {
      type: 'object',
      properties: objectOf(names, (name) => fieldSchema(types[name])),
      required: names.filter(() => below(3) === 0),
    }
    const serializer = itemSerializer(schema)
    const items = some(60, () => itemOf({ ...types, hidden: 'string' }))
    compare(t, serializer.byteWriter(), serializer.write, items, counts)
  }
  t.ok(counts.written > 2500 && counts.refused > 200, JSON.stringify(counts))
})

t.test('a CSV line is the same whether or not its item has the usual shape', async (t) => {
  const context = { toJson: stringifyExact, names: () => undefined }
  const lineAfter = (first, item, guard) => {
    const encoder = csv.writer({ guard }).items(context)
    if (first) encoder.add(first)
    encoder.take()
    encoder.add(item)
    return encoder.take()
  }
  const texts = ['', '-1', '-x', '=1', "'+1", 'a,b', '\\.', 'null', '","b":"', '}']
  const cell = () =>
    below(3) ? valueOf(pick(['string', 'integer', 'number', 'null', 'boolean'])) : pick(texts)
  let written = 0
  for (let round = 0; round < 2000; round++) {
    const names = some(4, () => pick([...NAMES, '.*', '(', '\\d']))
    const item = objectOf(names, cell)
    const guard = below(2) === 0
    // The first item of a stream is taken apart field by field, and sets the shape.
    const wanted = outcomeOf(() => lineAfter(undefined, item, guard))
    const found = outcomeOf(() =>
      lineAfter(
        objectOf(names, () => 0),
        item,
        guard,
      ),
    )
    if (found.bytes !== wanted.bytes) return t.strictSame(found, wanted)
    if ('bytes' in found) written++
  }
  t.ok(written > 1500)
})

t.test('items of every size arrive whole, and a getter is read once', async (t) => {
  const texts = [1, 900, 40_000, 3, 400_000, 2].map((length) => 'é€x'.repeat(length))
  for (const path of ['/plain', '/typed']) {
    let reads = 0
    items = texts.map((text) => ({
      get n() {
        return reads++
      },
      text,
    }))
    const wanted = texts.map((text, n) => JSON.stringify({ n, text }))
    t.ok((await lines(path)).join() === wanted.join(), path)
  }
})

t.test('nothing is sent of an item that cannot be written', async (t) => {
  items = [{ n: 1 }, { n: 2, text: Symbol('unwritable') }]
  for (const path of ['/plain', '/typed']) {
    const { text } = await get(`${path}?_format=ndjson`)
    t.match(text, /^\{"n":1\}\n!rowstream-error code=BAD_ITEM/)
  }
})
