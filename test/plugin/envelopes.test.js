// Objects around a stream: nested, with totals after the rows, and under each kind of schema.
import { serializerCompiler } from 'fastify-type-provider-zod'
import t from 'tap'
import { z } from 'zod'
import { createClient } from '../../dist/src/client/index.js'
import { NDJSON } from '../support/http.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const objectOf = (properties) => ({ type: 'object', properties })
const number = { type: 'number' }
const SCHEMAS = {
  json: objectOf({
    data: objectOf({ rows: { type: 'array', items: objectOf({ amount: number }) } }),
    totals: objectOf({ sum: number }),
  }),
  zod: z.object({
    data: z.object({ rows: z.array(z.object({ amount: z.number() })) }).optional(),
    totals: z.object({ sum: z.number() }),
  }),
}
let handle
const { get, origin } = await startApp((app) => {
  const handler = () => handle()
  const zod = (schema) => ({
    stream: true,
    serializerCompiler,
    schema: { response: { 200: schema } },
  })
  app.get('/declared', { stream: true }, handler)
  app.get('/plain', handler)
  app.get('/json', { stream: true, schema: { response: { 200: SCHEMAS.json } } }, handler)
  app.get('/ordinary', { schema: { response: { 200: SCHEMAS.json } } }, handler)
  app.get('/zod', zod(SCHEMAS.zod), handler)
  app.get('/refined', zod(SCHEMAS.zod.refine(() => true)), handler)
})

/** Rows, and a promise that their sum settles. */
function sales(more = {}) {
  const state = { sum: 0 }
  let finish
  state.done = new Promise((resolve) => (finish = resolve))
  state.rows = (async function* () {
    for (const amount of [5, 7]) {
      state.sum += amount
      yield { amount, ...more }
    }
    finish({ sum: state.sum })
  })()
  return state
}
const WHOLE = { data: { rows: [{ amount: 5 }, { amount: 7 }] }, totals: { sum: 12 } }
const TOTALS = {
  function: (state) => ({ totals: () => ({ sum: state.sum }), data: { rows: state.rows } }),
  'async function': (state) => ({
    totals: async () => ({ sum: state.sum }),
    data: { rows: state.rows },
  }),
  'inner function': (state) => ({ totals: { sum: () => state.sum }, data: { rows: state.rows } }),
  'inner getter': (state) => ({
    totals: {
      get sum() {
        return state.sum
      },
    },
    data: { rows: state.rows },
  }),
  promise: (state) => ({ data: { rows: state.rows }, totals: state.done }),
}

t.test('totals come after the rows of a nested envelope, and the client reads them', async (t) => {
  for (const [name, envelopeOf] of Object.entries(TOTALS)) {
    handle = () => envelopeOf(sales())
    for (const path of ['/declared', '/plain', '/json', '/zod']) {
      t.equal((await get(path)).text, JSON.stringify(WHOLE), `${name}, ${path}`)
      t.strictSame((await get(path, NDJSON)).lines, ['{"amount":5}', '{"amount":7}'])
    }
  }
  let totals
  const options = { path: 'data.rows', onEnvelope: (rest) => (totals = rest.totals) }
  t.strictSame(
    await collect(createClient({ baseUrl: origin }).rows('/zod', options)),
    WHOLE.data.rows,
  )
  t.strictSame(totals, WHOLE.totals)
})

t.test('a schema hides what it does not list, at every depth', async (t) => {
  const never = () => t.fail('a hidden function was called')
  handle = () => ({
    secret: never,
    hidden: { rows: sales().rows },
    data: { secret: 1, rows: sales({ secret: 2 }).rows },
    totals: () => ({ sum: 12, secret: 3 }),
  })
  for (const path of ['/json', '/zod']) {
    t.equal((await get(path)).text, JSON.stringify(WHOLE), path)
    t.equal((await get(`${path}?_format=csv`)).text, 'amount\r\n5\r\n7\r\n', path)
  }
  t.match((await get('/refined')).json, { statusCode: 500, message: /no refinement/ })
})

t.test('totals that fail or do not fit break the stream, and harm no other format', async (t) => {
  const failures = [() => Promise.reject(new Error('down')), () => () => ({ sum: 'many' })]
  for (const totalsOf of failures) {
    handle = () => ({ data: { rows: sales().rows }, totals: totalsOf() })
    t.match(await get('/zod'), { complete: false, text: /!rowstream-error/ })
    t.match(await get('/zod', NDJSON), { complete: true, lines: { length: 2 } })
  }
})

t.test('an ordinary route with a response schema has none of its getters read', async (t) => {
  handle = () => ({
    totals: {
      sum: 12,
      get secret() {
        throw new Error('read')
      },
    },
  })
  t.strictSame((await get('/ordinary')).json, { totals: WHOLE.totals })
})
