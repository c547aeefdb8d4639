// The recipes that need Debian's pandas or Chromium. docs.test.js runs the others.
import { readFileSync } from 'node:fs'
import { build } from 'esbuild'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { start } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { visit } from './browser.js'

/** Debian's packages are not on the path of another Python. */
const PYTHON = '/usr/bin/python3'

const database = await createDatabase(`
  create table orders as select n as id, (array['paid', 'pending'])[1 + n % 2] as status,
    timestamptz '2024-03-01Z' + n * interval '1.5 seconds' as created_at
    from generate_series(1, 3000) n;
  alter table orders add primary key (id);
  create table page_views (id serial primary key)`)
const server = await startServer(database, {
  'api-key': ['key'],
  'link-secret': 'a secret of thirty-two or more characters',
})
const KEY = { 'x-api-key': 'key' }
const linkTo = async (url) =>
  (await server.post('/links', 'application/json', JSON.stringify({ url }), KEY)).json.url

const [withKey, withLink] = [
  ...readFileSync('docs/recipes.md', 'utf8').matchAll(/^```python\n([^]*?)^```/gm),
].map(([, source]) => source.replaceAll('http://127.0.0.1:3000', server.origin))
const python = (source, env) => start(PYTHON, ['-c', source], { env }).ended

t.test('pandas reads a table with a key', async (t) => {
  t.match(await python(withKey, { ROWSTREAM_API_KEY: 'key' }), { code: 0, stdout: '1000 2024\n' })
})

t.test('pandas reads a link as CSV and as a workbook', async (t) => {
  const link = await linkTo('/tables/orders.csv?status=eq.paid')
  t.match(await python(withLink, { LINK: server.origin + link }), {
    code: 0,
    stdout: '1500 1500\n',
  })
})

t.test('pandas raises an exception if the download breaks', async (t) => {
  const proxy = await startProxy(server.origin, () => ({ pass: (_, offset) => 20_000 - offset }))
  const result = await python(withLink, { LINK: proxy.url + (await linkTo('/tables/orders.csv')) })
  t.equal(proxy.faults, 1)
  t.match(result, { code: 1, stderr: 'IncompleteRead' })
})

t.test('a browser saves what a link gives', async (t) => {
  const page = await visit(t, '/healthz', server)
  const link = await linkTo('/tables/orders.csv?_download=paid&status=in.("paid")')
  await page.setContent(`<a href="${server.origin}${link}">Orders</a>`)
  const [download] = await Promise.all([page.waitForEvent('download'), page.click('a')])
  t.equal(download.suggestedFilename(), 'paid.csv')
  t.equal(
    readFileSync(await download.path(), 'utf8'),
    (await server.get('/tables/orders.csv?status=eq.paid', KEY)).text,
  )
})

const WATCHING = readFileSync('docs/watching.md', 'utf8')
const blockIn = (language) =>
  new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'm').exec(WATCHING)[1]
const PROGRAMS = {
  'a plain EventSource': blockIn('js'),
  // Preact's hooks stand in for React's.
  'the hook': `
    import { h, render } from 'preact'
    import { useEffect, useState } from 'preact/hooks'
    ${blockIn('jsx')}
    function Title() {
      const rows = useRows('/tables/page_views?select=count()&_watch=0.1')
      if (rows) document.title = rows[0].count + ' views'
    }
    render(h(Title), document.body)`,
}
const withoutKeys = await startServer(database)

for (const [name, contents] of Object.entries(PROGRAMS)) {
  t.test(`${name} keeps a count current`, async (t) => {
    const page = await visit(t, '/healthz', withoutKeys)
    const stdin = { contents, resolveDir: '.' }
    const { outputFiles } = await build({ stdin, bundle: true, write: false })
    await page.evaluate(outputFiles[0].text)
    for (let change = 0; change < 2; change++) {
      const title = `${await database.value('select count(*) from page_views')} views`
      await t.resolves(
        waitFor(async () => (await page.title()) === title),
        title,
      )
      await database.rows('insert into page_views default values')
    }
  })
}
