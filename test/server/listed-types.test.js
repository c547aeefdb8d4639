import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create type mood as enum ('sad', 'glad');
  create type place as (name text, at point);
  create type pair as (name varchar(9), size int);
  create domain spot as point;
  create table things (
    id int primary key, code uuid, doc jsonb, raw json, mood mood, at point, spot spot, ats point[],
    raws json[], place place, pair pair, label varchar(9), net cidr, span int4range, moods mood[], x xid);
  insert into things (id, code, doc, raw, mood) values
    (1, 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '{"a": ["Oak"]}', '{"a":"\\u004fak"}', 'glad'),
    (2, 'b0eebc99-0000-4ef8-bb6d-6bb9bd380a11', '{"a": "elm"}', '"elm"', 'sad'),
    (3, null, null, null, null)`)
const reports = scratchFolder({ 'moody.sql': '-- param: mood mood\nselect $1 as mood' })
const server = await startServer(database, { reports })

t.test('a column is listed as unsortable just if PostgreSQL cannot order by it', async (t) => {
  for (const { name, sortable } of (await server.get('/tables')).json[0].columns) {
    const { status } = await server.get(`/tables/things?select=id&order=${name}`)
    t.equal(sortable, status === 200 ? undefined : false, name)
  }
})

t.test("a report's parameter is listed with its enum's labels", async (t) => {
  t.strictSame((await server.get('/reports')).json[0].parameters[0].enum, ['sad', 'glad'])
})

t.test('a pattern is matched against the text of a UUID, of JSON and of an enum', async (t) => {
  for (const [filter, condition] of [
    ['code=ilike.*9C0B*', "code::text ilike '%9C0B%'"],
    ['code=like(any).{b*,c*}', "code::text like 'b%'"],
    ['doc=ilike.*oak*', "doc::text ilike '%oak%'"],
    ['doc->a=not.match.Oak', "(doc->'a')::text !~ 'Oak'"],
    ['raw=imatch.oak', "raw::jsonb::text ~* 'oak'"],
    ['mood=like.gl*', "mood::text like 'gl%'"],
  ]) {
    const expected = await database.rows(`select id from things where ${condition}`)
    t.equal(expected.length, 1)
    t.strictSame((await server.get(`/tables/things?select=id&${filter}`)).json, expected, filter)
  }
})
