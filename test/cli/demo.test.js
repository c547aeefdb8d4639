import { existsSync, readFileSync } from 'node:fs'
import pg from 'pg'
import t from 'tap'
import { scratchFolder } from '../support/files.js'
import { follow } from '../support/http.js'
import { cli, serve, start } from '../support/process.js'
import { waitFor } from '../support/wait.js'

const cwd = scratchFolder()
const pidFile = `${cwd}/.rowstream/postgres/postmaster.pid`
const postmaster = () => readFileSync(pidFile, 'utf8').split('\n')
let demo = await serve([], { cwd })
t.teardown(() => demo.stop())

async function oracle(sql) {
  const client = new pg.Client({
    host: '127.0.0.1',
    port: postmaster()[3],
    user: 'postgres',
    password: readFileSync(`${cwd}/.rowstream/postgres/rowstream-password`, 'utf8'),
    options: '-c timezone=UTC',
  })
  await client.connect()
  return client
    .query(`select to_json(t)::text as json from (${sql}) as t`)
    .then(({ rows }) => rows.map(({ json }) => json))
    .finally(() => client.end())
}

t.test('the first start seeds the shop, with progress, and its commands work', async (t) => {
  t.match(demo.stdout, /Seeding orders: 100,000 of 500,000/)
  t.equal((await demo.lines('/tables/orders?select=id')).length, 500_000)
  const commands = demo.stdout.match(/curl (?!-N).*/g)
  t.equal(commands.length, 4)
  for (const command of commands)
    t.equal((await start('sh', ['-c', `${command} --fail`], { cwd }).ended).code, 0, command)
  t.equal(postmaster()[5], '127.0.0.1')
})

t.test('the demo reports give what SQL gives', async (t) => {
  t.strictSame(
    await demo.lines('/reports/order-lines?status=refunded&limit=2000'),
    await oracle(`
    select o.id, o.created_at, c.name as customer, p.name as product, quantity, total
    from orders o join customers c on c.id = customer_id join products p on p.id = product_id where status = 'refunded' order by 1 limit 2000`),
  )
  t.strictSame(
    await demo.lines('/reports/daily-revenue?since=2025-06-01'),
    await oracle(`
    select created_at::date as day, count(*) as orders, sum(total) as revenue from orders where status <> 'refunded' and created_at >= '2025-06-01' group by 1 order by 1`),
  )
  t.strictSame(
    await demo.lines('/reports/running-total?limit=2000'),
    await oracle(`
    select id, created_at, total, trim_scale(sum(total) over (order by id)) as running_total from orders where status <> 'refunded' order by id limit 2000`),
  )
  t.match((await demo.get('/reports/order-lines?nope=1')).json, {
    statusCode: 400,
    message: /"nope"/,
  })
})

t.test('page views keep arriving', async (t) => {
  const seen = follow(await demo.open('/live/page_views?_from=now'))
  await t.resolves(waitFor(() => seen.text.split('\n').length > 2))
  seen.leave()
})

t.test('a second server on the same data folder is refused', async (t) => {
  t.match(await cli(['serve', '--port', '0'], { cwd }), { code: 1, stderr: /Another rowstream/ })
  t.equal((await demo.get('/readyz')).status, 200)
})

t.test(
  'it starts again after a kill -9, of itself and of PostgreSQL too, with its data',
  async (t) => {
    for (const both of [false, true]) {
      await demo.stop('SIGKILL')
      if (both) process.kill(Number(postmaster()[0]), 'SIGKILL')
      demo = await serve([], { cwd })
      t.notMatch(demo.stdout, /Seeding/)
      t.strictSame(await demo.lines('/tables/orders?select=id&order=id.desc&limit=1'), [
        '{"id":500000}',
      ])
    }
  },
)

t.test('PostgreSQL stops when the server does', async (t) => {
  t.equal((await demo.stop('SIGINT')).code, 0)
  t.notOk(existsSync(pidFile))
})
