import pg from 'pg'

/**
 * Why ICU's collations cannot be tested on this server, or false if they can. Only PostgreSQL 13 is
 * excused, as conda-forge builds it without them.
 */
export async function withoutIcu() {
  const client = new pg.Client(process.env.TEST_DATABASE_URL)
  await client.connect()
  const { rows } = await client.query(`
    select current_setting('server_version_num')::int / 10000 = 13
      and not exists (select from pg_collation where collprovider = 'i') as lacks`)
  await client.end()
  return rows[0].lacks && 'This build of PostgreSQL 13 has no ICU.'
}
