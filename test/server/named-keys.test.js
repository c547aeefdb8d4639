import { createHash } from 'node:crypto'
import t from 'tap'
import { loadConfig } from '../../dist/src/server/config/config.js'
import {
  as,
  configFile,
  createPartnersDatabase,
  keyOf,
  makeLink,
  partner,
} from '../support/partners.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { watch } from '../support/watch.js'

const database = await createPartnersDatabase(
  `create view clock as select clock_timestamp(); grant select on clock to ${partner}`,
)
const BOTH = ['"plain-key"', keyOf('acme'), keyOf('globex')]
const start = (keys, flags) => startServer(database, { config: configFile(keys), ...flags })
const server = await start(BOTH)
const SOME = '/tables/sales?select=id,org&limit=3'
const rowsOf = (where) =>
  database.oracle(`select id, org from sales where ${where} order by id limit 3`)

t.test('each key reads under its own role and claims, to the last digit', async (t) => {
  t.strictSame(await server.lines(SOME, as('acme')), await rowsOf('org = 7'))
  t.strictSame(
    await server.lines(SOME, { authorization: 'Bearer globex-key' }),
    await rowsOf('org > 7'),
  )
  t.strictSame(await server.lines(SOME, as('plain')), await rowsOf('true'))
  t.strictSame((await server.get('/tables/me', as('acme'))).json, [
    { role: partner, claims: `{"org":7,"role":"${partner}"}` },
  ])
  t.equal((await server.get(SOME, { 'x-api-key': 'acme' })).status, 401)
})

t.test('a digest can stand for a key, and is itself no key', async (t) => {
  const sha256 = createHash('sha256').update('acme-key').digest('hex')
  const hashed = await start([
    keyOf('acme').replace('"key": "acme-key"', `"sha256": "${sha256.toUpperCase()}"`),
  ])
  t.strictSame(await hashed.lines(SOME, as('acme')), await rowsOf('org = 7'))
  t.equal((await hashed.get(SOME, { 'x-api-key': sha256 })).status, 401)
})

t.test("keys of one name share that caller's limits, and no other's", async (t) => {
  const second = keyOf('acme').replace('acme-key', 'new-key')
  const limited = await start([...BOTH, second], { 'max-streams-per-caller': 1 })
  const stalled = await limited.open('/tables/sales', as('acme'))
  t.equal((await limited.get(SOME, as('new'))).status, 429)
  t.equal((await limited.get(SOME, as('globex'))).status, 200)
  stalled.destroy()
})

t.test("a link gives its key's rows for as long as that key is unchanged", async (t) => {
  const link = await makeLink(server, SOME, as('acme'))
  t.strictSame(await server.lines(link), await rowsOf('org = 7'))
  for (const keys of [[keyOf('globex')], [keyOf('acme', 8)], ['"acme-key"']]) {
    const other = await start(keys, { 'links-outlive-tokens': true })
    t.equal((await other.get(link)).json.code, 'LINK_EXPIRED', keys[0])
  }
})

t.test('with --db-claim, PostgreSQL gets only those claims, and equal callers share', async (t) => {
  const narrow = await start(BOTH, { 'db-claim': ['org', 'team'], 'jwt-secret': SECRET })
  const ann = await bearerOf({ sub: 'ann', org: 7, role: partner, email: 'ann@example.com' })
  const me = `[{"role":"${partner}","claims":"{\\"org\\":7,\\"role\\":\\"${partner}\\"}"}]`
  t.equal((await narrow.get('/tables/me', ann)).text, me)
  t.equal((await narrow.get(await makeLink(narrow, '/tables/me', ann))).text, me)
  t.strictSame(await narrow.lines(SOME, as('globex')), await rowsOf('org > 7'))

  const firstResult = async (headers) => {
    const watched = await watch(t, narrow, '/tables/clock?_watch=600', headers)
    return waitFor(() => watched.results()[0])
  }
  const anns = await firstResult(ann)
  t.equal(await firstResult(await bearerOf({ role: partner, org: 7, sub: 'bob' })), anns)
  t.equal(await firstResult(as('acme')), anns)
  t.not(await firstResult(as('globex')), anns)
})

t.test('a mistake in a key is named by its line, without the key', async (t) => {
  for (const [key, problem] of [
    ['{"key": "hunter2"}', /needs a "name"/],
    ['{"name": "a"}', /either "key" or "sha256"/],
    ['{"name": "a", "sha256": "hunter2"}', /64 hexadecimal digits/],
    ['{"name": "a", "key": "hunter2 "}', /without spaces/],
    ['{"name": "a", "key": "hunter2", "rol": "b"}', /only have the fields/],
    ['{"name": "a", "key": "hunter2", "role": "none"}', /database role/],
    ['{"name": "a", "key": "hunter2", "role": null}', /database role/],
    ['{"name": "a", "key": "hunter2", "claims": {}}', /needs a "role"/],
    ['{"name": "a", "key": "hunter2", "role": "b", "claims": []}', /JSON object/],
    ['{"name": "a", "key": "hunter2", "role": "b", "claims": {"role": "c"}}', /another role/],
    ['{"name": "a", "key": "plain-key", "role": "b"}', /given twice/],
  ]) {
    const load = () => loadConfig({ config: configFile(['"plain-key"', key]) }, {})
    t.throws(load, problem)
    t.throws(load, /^(?!.*hunter2).*rowstream\.json.* See line 3\.$/)
  }
})
