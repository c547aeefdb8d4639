import { rmSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { scratchFolder } from '../support/files.js'
import { drain } from '../support/http.js'
import {
  as,
  configFile,
  createPartnersDatabase,
  keyOf,
  makeLink,
  partner,
} from '../support/partners.js'
import { serve } from '../support/process.js'
import { bearerOf, SECRET } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { watch } from '../support/watch.js'

const database = await createPartnersDatabase()
const BOTH = [keyOf('acme'), keyOf('globex')]
const ME = '/tables/me'

/** `reload` writes the file anew, and gives the log's lines up to the one that says how that went. */
async function serving(t, keys, others) {
  const file = configFile(keys, others)
  const server = await serve(['--db', database.url, '--config', file])
  t.teardown(() => server.stop())
  server.reload = (keys, others) => {
    const from = server.stderr.length
    configFile(keys, others, file)
    server.child.kill('SIGHUP')
    return waitFor(
      () => /"msg":"reload/.test(server.stderr.slice(from)) && server.stderr.slice(from),
    )
  }
  server.codeAt = async (path, headers) => (await server.get(path, headers)).json.code
  return server
}

async function assertWhole(t, response) {
  const { complete, lines } = await drain(response)
  t.strictSame([complete, lines.length], [true, 20_000])
}

async function assertCut(t, response, code) {
  const { complete, text } = await drain(response)
  t.equal(complete, false)
  t.match(text.slice(-200), `code=${code}`)
}

t.test("a withdrawn key loses its streams and links, and the other key's go on", async (t) => {
  const server = await serving(t, BOTH)
  const [acme, globex] = await Promise.all(
    ['acme', 'globex'].map(async (name) => {
      const link = await makeLink(server, '/tables/sales', as(name))
      const watched = await watch(t, server, `${ME}?_watch=600`, as(name))
      return {
        link,
        watched,
        own: await server.open('/tables/sales', as(name)),
        linked: await server.open(link),
      }
    }),
  )
  t.match(await server.reload([keyOf('globex'), keyOf('initech', 8)]), '"msg":"reloaded"')
  await assertCut(t, acme.own, 'UNAUTHORIZED')
  await assertCut(t, acme.linked, 'LINK_EXPIRED')
  await waitFor(() => acme.watched.closed)
  t.equal(await server.codeAt(ME, as('acme')), 'UNAUTHORIZED')
  t.equal(await server.codeAt(acme.link), 'LINK_EXPIRED')
  await assertWhole(t, globex.own)
  await assertWhole(t, globex.linked)
  t.equal(globex.watched.closed, false)
  t.equal((await server.get(ME, as('initech'))).status, 200)
})

t.test('a stream does not go on under claims that its key has lost', async (t) => {
  const server = await serving(t, BOTH)
  const stream = await server.open('/tables/sales', as('acme'))
  await server.reload([keyOf('acme', 8)])
  await assertCut(t, stream, 'UNAUTHORIZED')
  t.strictSame((await server.get('/tables/sales', as('acme'))).json, [])
})

t.test('a secret is rotated, and losing the last one does not open the server', async (t) => {
  const NEW = `${SECRET}, anew`
  const server = await serving(t, [], { jwt: { secret: SECRET } })
  const [old, fresh] = await Promise.all(
    [SECRET, NEW].map((secret) => bearerOf({ role: partner, org: 7 }, secret)),
  )
  const [first, second] = [
    await server.open('/tables/sales', old),
    await server.open('/tables/sales', old),
  ]
  await server.reload([], { jwt: { secret: [SECRET, NEW] } })
  await assertWhole(t, first)
  const third = await server.open('/tables/sales', fresh)
  await server.reload([], { jwt: { secret: NEW } })
  await assertCut(t, second, 'UNAUTHORIZED')
  await assertWhole(t, third)
  await server.reload([])
  t.equal(await server.codeAt(ME), 'UNAUTHORIZED')
  t.equal(await server.codeAt(ME, fresh), 'UNAUTHORIZED')
})

t.test(
  'reports and the keys of views are read again, and a watch follows its report',
  async (t) => {
    const reports = scratchFolder({ 'n.sql': 'select 1 as n', 'old.sql': 'select 1 as n' })
    const server = await serving(t, BOTH, { reports })
    const watched = await watch(t, server, '/reports/n?_watch=0.1', as('acme'))
    await watched.shows('{"n":1}')
    writeFileSync(`${reports}/n.sql`, 'select 2 as n')
    writeFileSync(`${reports}/new.sql`, 'select 3 as n')
    rmSync(`${reports}/old.sql`)
    t.match(
      await server.reload(BOTH, { reports, keys: { me: ['role'] }, pool: 3 }),
      /pool.*after a restart/,
    )
    await watched.shows('{"n":2}')
    t.strictSame(
      (await server.get('/reports', as('acme'))).json.map(({ name }) => name),
      ['n', 'new'],
    )
    t.equal((await server.get(ME, as('acme'))).headers['rowstream-key'], '["role"]')

    writeFileSync(`${reports}/n.sql`, '-- roles: postgres\nselect 2 as n')
    await server.reload(BOTH, { reports })
    await waitFor(() => watched.closed)
    t.match(watched.text, 'code=UNKNOWN_REPORT')
  },
)

t.test('a reload with a mistake changes nothing, and names the file and the line', async (t) => {
  const reports = scratchFolder({ 'n.sql': 'select 1 as n' })
  const server = await serving(t, BOTH, { reports })
  const stream = await server.open('/tables/sales', as('acme'))
  writeFileSync(`${reports}/n.sql`, 'select 2 as n')
  for (const [keys, others, named] of [
    [[keyOf('globex'), '{"name": "x"}'], {}, /rowstream\.json.* See line 3/],
    [[keyOf('globex'), '{'], {}, /rowstream\.json is not valid JSON at line 4/],
    [[keyOf('globex')], { keys: { me: ['id'] } }, /rowstream\.json.* See line 4/],
    [
      [keyOf('globex')],
      { reports: scratchFolder({ 'bad.sql': '\nselect nope' }) },
      /bad\.sql is broken at line 2/,
    ],
  ]) {
    const logged = await server.reload(keys, { reports, ...others })
    t.match(logged, named)
    t.match(logged, 'nothing has changed')
    t.strictSame((await server.get('/reports/n', as('acme'))).json, [{ n: 1 }])
  }
  await assertWhole(t, stream)
})
