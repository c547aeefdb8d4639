import { readFileSync } from 'node:fs'
import { SignJWT } from 'jose'
import pg from 'pg'
import t from 'tap'
import { scratchFolder } from '../support/files.js'
import { serve } from '../support/process.js'

const SECRET = 'a secret that is long enough for a test'
const folder = scratchFolder()
const demo = await serve(['--data', folder, '--jwt-secret', SECRET])
const owner = new pg.Client({
  host: '127.0.0.1',
  port: readFileSync(`${folder}/postgres/postmaster.pid`, 'utf8').split('\n')[3],
  user: 'postgres',
  password: readFileSync(`${folder}/postgres/rowstream-password`, 'utf8'),
})
await owner.connect()
t.teardown(() => owner.end().finally(() => demo.stop()))
await owner.query(`
  create role customer;
  create role stranger;
  grant select on orders, customers, products to customer;
  alter table orders enable row level security;
  create policy own on orders to customer
    using (customer_id = (select (current_setting('request.jwt.claims')::json ->> 'sub')::int))`)

async function tokenOf(role) {
  const token = new SignJWT({ role, sub: '7' }).setProtectedHeader({ alg: 'HS256' })
  return { authorization: `Bearer ${await token.sign(Buffer.from(SECRET))}` }
}

const REPORTS = {
  'order-lines': [
    'id',
    "select id::int from orders where customer_id = 7 and status = 'paid' order by 1",
  ],
  'running-total': [
    'id',
    "select id::int from orders where customer_id = 7 and status <> 'refunded' order by 1",
  ],
  'daily-revenue': [
    'day',
    "select distinct created_at::date::text as day from orders where customer_id = 7 and status <> 'refunded' order by 1",
  ],
}

for (const [name, [field, sql]] of Object.entries(REPORTS)) {
  t.test(`${name} runs under the token's role and claims`, async (t) => {
    const path = `/reports/${name}`
    const lines = await demo.lines(path, await tokenOf('customer'))
    const { rows } = await owner.query(sql)
    t.ok(rows.length > 0)
    t.strictSame(
      lines.map((line) => JSON.parse(line)[field]),
      rows.map((row) => row[field]),
    )
    for (const role of ['stranger', 'missing']) {
      t.equal((await demo.get(path, await tokenOf(role))).status, 403, role)
    }
  })
}
