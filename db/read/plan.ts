import { schemaChanged } from '../connection/database-errors.js'
import type { Link } from '../connection/link.js'
import type { Statement } from '../wire/exchange.js'
import { copyRows, type RowEncoder, rowEncoder, type RowLayout } from '../wire/row-encoder.js'
import { choosePaging, ONE_PAGE_ROWS, type Paging } from './choose-paging.js'
import { countStatements } from './count.js'
import { ResultShape } from './result-shape.js'
import type { Selection } from '../sql/selection.js'
import { snapshotChecks } from './storage.js'

/** All that is settled about a read before its first row. Reading changes none of it. */
export interface Plan {
  selection: Selection
  shape: ResultShape
  paging: Paging
  encode: RowEncoder
  /** Statements to run before the first rows, in the same round trip. */
  opening: readonly Statement[]
  /** How to ask for the cells, and a check that their types are as planned. */
  result: Pick<Statement, 'binary' | 'onFields'>
}

/** Without a layout, rows are to become objects. */
export async function planRead(
  link: Link,
  selection: Selection,
  signal: AbortSignal,
  layout?: RowLayout,
): Promise<Plan> {
  const shape = await ResultShape.of(link, selection, layout, signal)
  const paging = await choosePaging(link, selection, shape.terms, signal)
  return {
    selection,
    shape,
    paging,
    encode: layout ? rowEncoder(shape.forEncoder(selection.limit !== undefined), layout) : copyRows,
    opening: [
      ...freshnessChecks(link, selection, paging),
      ...(await countStatements(link, selection, signal)),
    ],
    result: {
      binary: shape.cells.map((cell) => cell.codec.binary),
      onFields(fields) {
        if (shape.cells.some(({ oid }, index) => oid !== undefined && oid !== fields[index].type))
          throw schemaChanged()
      },
    },
  }
}

/** No column or row may go missing because the cache has yet to hear of a change. */
function freshnessChecks(link: Link, selection: Selection, { storageCheck }: Paging): Statement[] {
  const { basis, keysCheck, plain, after, snapshot, count, limit = Infinity } = selection
  if (!basis || link.kind !== 'pool') return []
  const onFields: Statement['onFields'] = (fields) => {
    if (
      fields.length !== basis.names.length ||
      fields.some(({ name }, index) => name !== basis.names[index])
    )
      throw schemaChanged()
  }
  const checks: Statement[] = [{ sql: basis.sql, describeOnly: true, reusable: plain, onFields }]
  const mayTakePages = limit > ONE_PAGE_ROWS || selection.pageSize !== undefined
  if (keysCheck && (mayTakePages || after !== undefined)) checks.push(keysCheck)
  if (storageCheck && mayTakePages) checks.push(storageCheck)
  if (snapshot && count) checks.push(...snapshotChecks(selection))
  return checks
}
