// JIT is chosen before a statement starts, so an earlier one must switch it off. The setting is
// local to a transaction, the user's or else a new one, and so never stays on a connection.

import { CompiledQuery, type DatabaseConnection, type QueryResult } from 'kysely'
import { setLocal } from '../../connection/local-settings.js'
import type { Row } from '../../wire/row-decoder.js'
import { RoleConnection } from '../as-role.js'

/** Runs a statement on a connection of another dialect. */
export async function runWithoutJit(
  connection: DatabaseConnection,
  statement: CompiledQuery,
): Promise<QueryResult<Row>> {
  const send = (sql: string): Promise<QueryResult<Row>> =>
    connection.executeQuery(CompiledQuery.raw(sql))
  const setJit = (value: string): Promise<unknown> =>
    send(`select ${setLocal('jit', `'${value}'`)}`)
  const isOff = async (): Promise<boolean> =>
    (await send("select where current_setting('jit') = 'off'")).rows.length > 0

  if (await isOff()) return connection.executeQuery(statement)
  await setJit('off')
  const isInTransaction = await isOff()
  if (isInTransaction) {
    const result = await connection.executeQuery<Row>(statement)
    // After a failure, the rollback does this.
    await setJit('on')
    return result
  }

  // Outside a transaction of its own, a role's connection may be another for each statement.
  const hasRole = connection instanceof RoleConnection
  await (hasRole ? connection.begin() : send('begin'))
  try {
    await setJit('off')
    return await connection.executeQuery(statement)
  } finally {
    await (hasRole ? connection.end('commit') : send('commit'))
  }
}
