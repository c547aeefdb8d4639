import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const [member, guest] = [roleName(), roleName()]
const MINE = "owner = current_setting('request.jwt.claims')::json ->> 'sub'"
const database = await createDatabase(`
  create role ${member}; create role ${guest};
  create table vault (id int primary key);
  create table people (id int primary key, name text, salary int, owner text);
  create table tags (id int primary key, label text, owner text);
  create table tasks (
    id int primary key,
    person_id int references people,
    reviewer_id int references people,
    vault_id int references vault
  );
  create table task_tags (
    task_id int references tasks, tag_id int references tags, owner text,
    primary key (task_id, tag_id)
  );
  create table vault_links (
    task_id int references tasks, tag_id int references tags,
    primary key (task_id, tag_id)
  );
  insert into people values (1, '11', 100, 'ann'), (2, 'not for ann', 200, 'bo');
  insert into tags values (1, 'red', 'ann'), (2, 'green', 'ann'), (3, 'blue', 'bo');
  insert into tasks select n, case when n = 1 then 1 else 2 end from generate_series(1, 3000) n;
  insert into task_tags values (1, 1, 'ann'), (1, 2, 'bo'), (1, 3, 'ann'), (2, 1, 'bo');

  alter table people enable row level security;
  alter table tags enable row level security;
  alter table task_tags enable row level security;
  create policy own on people using (${MINE});
  create policy own on tags using (${MINE});
  create policy own on task_tags using (${MINE});
  grant select (id, person_id, vault_id) on tasks to ${member}, ${guest};
  grant select (id, name) on people to ${member};
  grant select on tags to ${member}, ${guest};
  grant select (task_id, tag_id) on task_tags to ${member};
  grant select (name) on people to ${guest};

  create function pay(people) returns int stable language sql as 'select $1.salary';
  create function loud(tags) returns text stable language sql as 'select upper($1.label)';
  create function vault_size(tags) returns int8 stable security definer language sql
    as 'select count(*) from vault';
  revoke execute on function vault_size from public;
  create function fill_vault(tags) returns int security definer language sql
    as 'insert into vault values ($1.id) returning id'`)

const server = await startServer(database, { 'jwt-secret': SECRET, 'api-key': 'owner-key' })
const owner = { 'x-api-key': 'owner-key' }
const ann = await bearerOf({ role: member, sub: 'ann' })
const bo = await bearerOf({ role: member, sub: 'bo' })
const stranger = await bearerOf({ role: guest, sub: 'ann' })
const ask = async (path, headers) => (await server.get(`/tables/${path}`, headers)).json

/** The refusal of `name`, which must be that of a name as long that stands for nothing. */
async function refusedAsUnknown(t, { get }, pathWith, name, headers) {
  const nothing = 'x'.repeat(name.length)
  const answerTo = async (asked) => {
    const { json } = await get(`/tables/${pathWith(asked)}`, headers)
    return { ...json, message: json.message?.replaceAll(asked, nothing), requestId: undefined }
  }
  const answer = await answerTo(name)
  t.equal(answer.statusCode, 400, name)
  t.strictSame(answer, await answerTo(nothing), name)
  t.notMatch(JSON.stringify(answer), /vault_(links|size)|vault \(/, name)
}

t.test('a table off the allow-list is refused like one that does not exist', async (t) => {
  t.strictSame(await ask('tasks?select=vault(id)&id=eq.1', owner), [{ vault: null }])
  const narrow = await startServer(database, { table: ['tasks', 'tags', 'task_tags'] })
  for (const name of ['vault', 'vault_id', 'tasks_vault_id_fkey', 'vault_links']) {
    await refusedAsUnknown(t, narrow, (asked) => `tasks?select=${asked}()`, name)
  }
  await refusedAsUnknown(t, narrow, (asked) => `tasks?select=tags!${asked}()`, 'vault_links')
  await refusedAsUnknown(t, narrow, (asked) => `task_tags?select=tasks(...${asked}())`, 'vault')
})

t.test('a table or join column without a grant is refused in the same way', async (t) => {
  const embed = (asked) => `tasks?select=${asked}()`
  await refusedAsUnknown(t, server, embed, 'vault', ann)
  await refusedAsUnknown(t, server, embed, 'reviewer_id', ann)
  await refusedAsUnknown(t, server, embed, 'people', stranger)
  await refusedAsUnknown(t, server, embed, 'tags', stranger)
})

t.test('a hidden relationship does not make a visible one ambiguous', async (t) => {
  const narrow = await startServer(database, { table: ['tasks', 'tags', 'task_tags'] })
  for (const name of ['people', 'tags']) {
    const path = `tasks?select=${name}(id)&id=eq.1`
    t.equal((await ask(path, owner)).code, 'AMBIGUOUS_RELATIONSHIP')
    t.equal((await server.get(`/tables/${path}`, ann)).status, 200)
  }
  t.equal((await narrow.get('/tables/tasks?select=tags(id)&id=eq.1')).status, 200)
})

t.test('column grants hold in an embedded table, however the column is used', async (t) => {
  t.strictSame(await ask('tasks?select=people(*)&id=eq.1', ann), [
    { people: { id: 1, name: '11' } },
  ])
  for (const query of [
    'select=people(salary)',
    'select=...people(salary)',
    'select=...people(salary.sum())',
    'select=people!inner()&people.salary=gt.150',
    'select=people(id)&people.or=(salary.gt.150,id.eq.0)',
    'select=people(id)&order=people(salary)',
  ]) {
    t.equal((await ask(`tasks?${query}`, ann)).code, 'FORBIDDEN', query)
  }
})

t.test('a row that a policy hides is missing from every kind of embedding', async (t) => {
  t.strictSame(await ask('tasks?select=id,people(name)&id=lte.2', ann), [
    { id: 1, people: { name: '11' } },
    { id: 2, people: null },
  ])
  t.strictSame(await ask('tasks?select=id,...people(name)&id=lte.2', bo), [
    { id: 1, name: null },
    { id: 2, name: 'not for ann' },
  ])
  t.strictSame(await ask('tasks?select=id,people!inner()', ann), [{ id: 1 }])
  t.strictSame(await ask('tasks?select=id,people()&people=not.is.null', ann), [{ id: 1 }])
  t.strictSame(await ask('tasks?select=count(),...people(name)&order=count', ann), [
    { count: 1, name: '11' },
    { count: 2999, name: null },
  ])
  t.strictSame(await ask('tasks?select=task_tags(count())&id=eq.1', ann), [
    { task_tags: [{ count: 2 }] },
  ])
})

t.test('policies hold on both the junction and the table beyond it', async (t) => {
  const path = 'tasks?select=tags!task_tags(label)&id=eq.1'
  t.equal((await ask(path, owner))[0].tags.length, 3)
  t.strictSame(await ask(path, ann), [{ tags: [{ label: 'red' }] }])
  t.strictSame(await ask(path, bo), [{ tags: [] }])
})

t.test('a cast that would fail on a hidden row never meets it', async (t) => {
  const path = 'tasks?select=id,...people!person_id(name::int)&id=eq.2'
  t.equal((await ask(path, owner)).code, 'BAD_VALUE')
  t.strictSame(await ask(path, ann), [{ id: 2, name: null }])
})

t.test('a count is exact where an estimate would tell of hidden embedded rows', async (t) => {
  for (const count of ['exact', 'planned', 'estimated']) {
    for (const query of ['select=id,people!inner()', 'select=id,people()&people=not.is.null']) {
      const { headers } = await server.get(`/tables/tasks?${query}`, {
        ...ann,
        prefer: `count=${count}`,
      })
      t.match(headers['content-range'], /\/1$/, `${count}: ${query}`)
    }
  }
})

t.test('a computed column needs the right to execute it and to read the whole row', async (t) => {
  t.strictSame(await ask('tasks?select=tags(loud)&id=eq.1', ann), [{ tags: [{ loud: 'RED' }] }])
  t.strictSame(await ask('people?select=pay&id=eq.1', owner), [{ pay: 100 }])
  t.strictSame(await ask('tags?select=vault_size&id=eq.1', owner), [{ vault_size: 0 }])
  await refusedAsUnknown(t, server, (asked) => `people?select=${asked}`, 'pay', ann)
  await refusedAsUnknown(t, server, (asked) => `tasks?select=people(${asked})`, 'pay', ann)
  await refusedAsUnknown(t, server, (asked) => `tags?order=${asked}`, 'vault_size', ann)
})

t.test('a computed column cannot write', async (t) => {
  t.equal((await ask('tags?select=fill_vault', ann)).code, 'READ_ONLY')
  t.strictSame(await database.rows('select from vault'), [])
})
