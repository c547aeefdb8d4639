import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { NDJSON } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const ROWS = 5000
const role = roleName()
const KEYS = {
  by_int: ['id', 'keyset'],
  by_text: ['code', 'keyset'],
  by_two: ['tenant, id', 'keyset'],
  by_numeric: ['amount', 'cursor'],
  by_int_and_numeric: ['tenant, amount', 'cursor'],
  by_enum: ['mood, id', 'cursor'],
}
const database = await createDatabase(`
  create role ${role};
  create type mood as enum ('low', 'high');
  ${Object.entries(KEYS)
    .map(
      ([name, [key]]) => `
    create table ${name} as select n as id, md5(n::text) as code, n % 2 as tenant, n::numeric as amount, (enum_range(null::mood))[1 + n % 2] as mood
      from generate_series(1, ${ROWS}) n;
    alter table ${name} add primary key (${key}), enable row level security;
    create policy most on ${name} using (code <> 'none');
    grant select on ${name} to ${role}`,
    )
    .join(';')}`)
const server = await startServer(database, { 'jwt-secret': SECRET, 'api-key': 'owner' })
const asRole = { ...NDJSON, ...(await bearerOf({ role })) }

for (const [name, [key, paging]] of Object.entries(KEYS)) {
  t.test(`under row-level security, a key of (${key}) is read by ${paging}`, async (t) => {
    const expected = await database.oracle(`select * from ${name} order by ${key}`)
    const { headers, lines } = await server.get(`/tables/${name}`, asRole)
    t.equal(headers['rowstream-paging'], paging)
    t.ok(lines.join() === expected.join())
    const rest = await server.lines(
      `/tables/${name}?_after=${encodeURIComponent(expected[2999])}`,
      asRole,
    )
    t.ok(rest.join() === expected.slice(3000).join(), 'it resumes')
    t.equal(
      (await server.get(`/tables/${name}`, { 'x-api-key': 'owner' })).headers['rowstream-paging'],
      'keyset',
      'without a policy',
    )
  })
}
