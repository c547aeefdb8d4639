// src/schema/ reads Zod's schemas through `_zod`. If Zod moved one of these parts, a check or a
// change of a value would go unseen, and rows would be sent without it.
import t from 'tap'
import { z } from 'zod'
import * as mini from 'zod/mini'

const def = (schema) => schema._zod.def
const checksOf = (schema) => def(schema).checks.map(def)

for (const [name, zod] of Object.entries({ Zod: z, 'Zod Mini': mini })) {
  const text = zod.string()

  t.test(`a definition names its type (${name})`, async (t) => {
    for (const type of ['string', 'number', 'boolean', 'date', 'null', 'any', 'unknown', 'never']) {
      t.equal(def(zod[type]()).type, type)
    }
    t.equal(def(zod.enum(['a'])).type, 'enum')
    t.equal(def(zod.literal('a')).type, 'literal')
    t.equal(def(zod.pipe(text, zod.transform(Number))).type, 'pipe')
  })

  t.test(`a definition holds the schemas inside it (${name})`, async (t) => {
    const holds = (schema, type, part) =>
      t.ok(def(schema).type === type && part(def(schema)) === text, type)
    for (const type of ['optional', 'nullable', 'readonly']) {
      holds(zod[type](text), type, ({ innerType }) => innerType)
    }
    holds(zod.array(text), 'array', ({ element }) => element)
    holds(zod.object({ a: text }), 'object', ({ shape }) => shape.a)
    holds(zod.record(zod.number(), text), 'record', ({ valueType }) => valueType)
    holds(zod.union([zod.null(), text]), 'union', ({ options }) => options[1])
    t.equal(def(zod.object({})).catchall, undefined)
    t.equal(def(def(zod.strictObject({})).catchall).type, 'never')
    t.equal(def(def(zod.looseObject({})).catchall).type, 'unknown')
  })

  t.test(`a definition shows what checks or changes a value (${name})`, async (t) => {
    t.hasStrict(checksOf(text.check(zod.refine(Boolean))), [{ check: 'custom' }])
    t.hasStrict(checksOf(zod.object({}).check(zod.refine(Boolean))), [{ check: 'custom' }])
    for (const change of [zod.trim(), zod.toLowerCase(), zod.toUpperCase(), zod.normalize()]) {
      t.hasStrict(checksOf(text.check(change)), [{ check: 'overwrite' }])
    }
    t.hasStrict(def(zod.int()), { check: 'number_format', format: 'safeint' })
    t.hasStrict(def(zod.url()), { check: 'string_format', format: 'url' })
    t.equal(def(zod.coerce.number()).coerce, true)
  })

  t.test(`a schema shows its listed values, and whether it may be absent (${name})`, async (t) => {
    t.strictSame(zod.enum(['a', 'b'])._zod.values, new Set(['a', 'b']))
    t.strictSame(zod.literal(1)._zod.values, new Set([1]))
    t.equal(text._zod.values, undefined)
    t.equal(zod.nullable(zod.optional(text))._zod.optin, 'optional')
    t.not(zod.nullable(text)._zod.optin, 'optional')
  })
}

t.test('the conversion to JSON Schema shows each part to `override`', async (t) => {
  const types = []
  const override = ({ zodSchema }) => types.push(def(zodSchema).type)
  const libraryOptions = { unrepresentable: 'any', override }
  z.object({ at: z.date() })['~standard'].jsonSchema.output({ target: 'draft-07', libraryOptions })
  t.strictSame(types.sort(), ['date', 'object'])
})
