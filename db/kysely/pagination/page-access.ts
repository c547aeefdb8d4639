import { eachRow, type Executor, type TextRow } from '../../connection/executor.js'
import type { Statement } from '../../connection/statement.js'
import { freshnessChecks } from '../../read/plan.js'
import type { Selection } from '../../sql/selection.js'
import type { ResultColumn } from '../../wire/messages.js'
import type { Row } from '../../wire/row-decoder.js'
import { ForeignExecutor } from '../foreign/foreign-executor.js'
import { type OwnAccess, ownAccess } from '../own-access.js'
import type { QueryChannel } from '../query-channel.js'

/** An executor, and its way to get all rows of a statement as the query's driver makes them. */
export interface PageAccess {
  executor: Executor
  /** `statement` reads from `selection`. */
  select(statement: Statement, selection: Selection): Promise<Row[]>
}

export async function pageAccess(
  channel: QueryChannel,
  signal: AbortSignal | undefined,
): Promise<PageAccess> {
  if (!channel.isOwn) {
    const executor = new ForeignExecutor(channel)
    return { executor, select: (statement) => executor.select(statement, signal) }
  }
  const access = await ownAccess(channel)
  return {
    executor: access.executor,
    select: (statement, selection) => selectOverWire(access, statement, selection, signal),
  }
}

async function selectOverWire(
  { executor, parserFor }: OwnAccess,
  statement: Statement,
  selection: Selection,
  signal: AbortSignal | undefined,
): Promise<Row[]> {
  let fields: ResultColumn[] = []
  const onFields = (described: ResultColumn[]): void => {
    fields = described
  }
  const rows: TextRow[] = []
  const sink = eachRow((cells) => rows.push(cells))
  const checks = executor.ownsConnection ? freshnessChecks({ selection, options: {} }) : []
  await executor.run([...checks, { ...statement, onFields, sink }], { signal, disable: ['jit'] })

  const parsers = fields.map(({ type }) => parserFor(type))
  const entryOf = (text: string | null, index: number): [string, unknown] => [
    fields[index].name,
    text === null ? null : parsers[index](text),
  ]
  return rows.map((cells) => Object.fromEntries(cells.map(entryOf)))
}
