import t from 'tap'
import { commonValuesView, withValue } from '../../dist/src/dashboard/model/common-values.js'
import { kindOf } from '../../dist/src/dashboard/model/kind.js'
import { plainView, requestOf } from '../../dist/src/dashboard/view.js'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create type visit as (city text, at timestamptz, stay interval);
  create table things (
    id int primary key, doc jsonb, docs jsonb[], visit visit, visits visit[], bounds int[], note text);
  insert into things select n,
      (array['null', null, '"x"', '1.0', '1.00', '{"a": 1}'])[n % 6 + 1]::jsonb,
      array[(array['"x"', 'null', null])[n % 3 + 1]::jsonb],
      visit,
      array[visit],
      (array['{1,2}', '[0:1]={1,2}', '{}', null])[n % 4 + 1]::int[],
      (array['', 'null', 'a,"b"', null])[n % 4 + 1]
    from generate_series(1, 23) n,
      lateral (select row('a "b", ' || n % 2, '2024-06-01Z', '1 day')::visit as visit) as made;
  create table boxes (id int primary key, thing_id int references things);
  insert into boxes select id, id from things`)
const server = await startServer(database)
const rowsOf = async (view) => (await fetch(requestOf(view, server.origin))).json()
const { columns } = (await server.get('/tables')).json.find(({ name }) => name === 'things')

for (const [path, via] of [['tables/things'], ['tables/boxes', 'things']]) {
  t.test(`each commonest value in ${path} picks the rows that it counted`, async (t) => {
    const view = plainView(path, 'Europe/Berlin')
    for (const column of columns.filter(({ name }) => name !== 'id')) {
      const [field, kind] = [{ column: column.name, via }, kindOf(column)]
      const picked = []
      for (const common of await rowsOf(commonValuesView(view, field, kind))) {
        const rows = await rowsOf(withValue(view, field, kind, common))
        t.equal(rows.length, common.times, `${column.name}: ${JSON.stringify(common)}`)
        picked.push(rows.map(({ id }) => id).join())
      }
      const groups = await database.column(
        `select string_agg(id::text, ',' order by id) from things group by ${column.name}`,
      )
      t.strictSame(picked.sort(), groups.sort(), column.name)
    }
  })
}
