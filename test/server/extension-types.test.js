import t from 'tap'
import { createDatabase } from '../support/database.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create schema extensions;
  create extension citext schema extensions;
  create extension ltree schema extensions;
  create extension hstore schema extensions;
  create domain address as extensions.citext;
  create table people (id int primary key, email extensions.citext, other address, path extensions.ltree, facts extensions.hstore);
  insert into people values (1, 'Ann@x.io', 'Ann@x.io', 'top.sales', 'a=>1,b=>2'), (2, 'bob@x.io', 'bob@x.io', 'top', 'a=>2'), (3, null, null, null, null);
  create schema stranger;
  create function stranger.always(extensions.citext, extensions.citext) returns bool language sql as 'select true';
  create operator stranger.@> (leftarg = extensions.citext, rightarg = extensions.citext, function = stranger.always)`)
const server = await startServer(database)

/** The ids that PostgreSQL gives when the extensions' schema is on the search path. */
async function oracle(condition) {
  const results = await database.pool.query(
    `set local search_path = public, extensions; select id from people where ${condition} order by id`,
  )
  return results[1].rows
}

const TEXT_FILTERS = {
  'eq.ann@x.io': "= 'ann@x.io'",
  'neq.ann@x.io': "<> 'ann@x.io'",
  'in.(ann@x.io,BOB@x.io)': "in ('ann@x.io', 'BOB@x.io')",
  'in.(ann@x.io)': "in ('ann@x.io')",
  'not.in.(ann@x.io,eve)': "not in ('ann@x.io', 'eve')",
  'isdistinct.ann@x.io': "is distinct from 'ann@x.io'",
  'not.isdistinct.ann@x.io': "is not distinct from 'ann@x.io'",
  'like.ann*': "like 'ann%'",
  'like(any).{ann*,BOB*}': "like any ('{ann%,BOB%}')",
  'ilike.ANN*': "ilike 'ANN%'",
  'match.^ann': "~ '^ann'",
  'imatch.^ANN': "~* '^ANN'",
  'eq(any).{ann@x.io}': "= any ('{ann@x.io}')",
  'gt.B': "> 'B'",
}
const FILTERS = {
  email: TEXT_FILTERS,
  other: TEXT_FILTERS,
  path: {
    'in.(top,none)': "in ('top', 'none')",
    'cd.top': "<@ 'top'",
    'cs.top.sales.east': "@> 'top.sales.east'",
    'isdistinct.top': "is distinct from 'top'",
  },
  facts: {
    'cs.a=>1': "@> 'a=>1'",
    'cd.a=>2,c=>3': "<@ 'a=>2,c=>3'",
    'eq.a=>2': "= 'a=>2'",
    'in.(a=>2)': "in ('a=>2')",
  },
}

t.test("every operator is the type's own, though its schema is off the search path", async (t) => {
  for (const [column, filters] of Object.entries(FILTERS)) {
    for (const [filter, sql] of Object.entries(filters)) {
      const { json } = await server.get(
        `/tables/people${query({ select: 'id', [column]: filter })}`,
      )
      t.strictSame(json, await oracle(`${column} ${sql}`), `${column}=${filter}`)
    }
  }
})

t.test('an operator that somebody else defined on the type is never run', async (t) => {
  t.match((await server.get('/tables/people?email=cs.x')).json, { code: 'BAD_QUERY' })
})
