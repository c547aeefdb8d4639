import pg from 'pg'
import { shown } from '../../core/errors.js'
import { CodePage } from '../wire/code-page.js'
import { transcode } from '../wire/transcoder.js'
import { queryRow } from './query-row.js'

/**
 * `pg` asks for UTF-8 as it connects, which hides what the role or the database has set. The most
 * specific setting wins.
 */
const CONFIGURED = `
  select substr(setting, length('client_encoding=') + 1) as name
  from pg_catalog.pg_db_role_setting, unnest(setconfig) as setting
  where setting like 'client\\_encoding=%'
    and setdatabase in (
      0, (select oid from pg_catalog.pg_database where datname = current_database()))
    and setrole in (0, (select oid from pg_catalog.pg_roles where rolname = session_user))
  order by setrole desc, setdatabase desc limit 1`

const NEEDS_NO_CONVERSION = /^(utf-?8|unicode|sql_?ascii|auto)$/i

/**
 * For a new connection to an SQL_ASCII database: reads and writes its text in the `client_encoding`
 * that psql would use.
 */
export async function honourClientEncoding(client: pg.Client): Promise<void> {
  const { connectionParameters } = client as unknown as {
    connectionParameters: { client_encoding?: string }
  }
  const given = connectionParameters.client_encoding || process.env.PGCLIENTENCODING
  const name = given || (await queryRow<{ name: string }>(client, CONFIGURED))?.name
  if (!name || NEEDS_NO_CONVERSION.test(name)) return
  const codePage = CodePage.named(name)
  if (!codePage) {
    throw new Error(
      'an SQL_ASCII database can be read as UTF8 or in a one-byte encoding such as LATIN1, ' +
        `but not with the client_encoding ${shown(name)}`,
    )
  }
  await client.query(`set client_encoding = ${pg.escapeLiteral(name)}`)
  transcode(client, codePage)
}
