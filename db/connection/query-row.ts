import type pg from 'pg'

/**
 * The first row of a query that runs outside any executor. It names its isolation level, since a standby
 * refuses every query at a default of serializable.
 */
export async function queryRow<Row extends pg.QueryResultRow>(
  client: pg.ClientBase,
  sql: string,
): Promise<Row> {
  const results = await client.query(`set transaction isolation level read committed; ${sql}`)
  const [, { rows }] = results as unknown as pg.QueryResult<Row>[]
  return rows[0]
}
