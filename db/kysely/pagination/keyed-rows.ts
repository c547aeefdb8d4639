// What must stay true: a page is read in one statement, with the row that follows it, and
// PostgreSQL says whether any two of those tie. So no cursor ever stands between two equal keys.

import { RowstreamError } from '../../../core/errors.js'
import { identifier } from '../../catalog/identifier.js'
import { KeysetWalk } from '../../read/keyset-walk.js'
import { orderClause, type Selection } from '../../sql/selection.js'
import type { Row } from '../../wire/row-decoder.js'
import { textOfTerm } from '../key-text.js'
import { unusedName } from '../kysely-source.js'
import type { Key } from './cursors.js'
import type { PageAccess } from './page-access.js'

export interface KeyedRow {
  /** As the driver made it. */
  row: Row
  key: Key
}

/** Up to `count` rows after a key, or from the start. */
export async function keyedRows(
  access: PageAccess,
  selection: Selection,
  after: Key | undefined,
  count: number,
): Promise<KeyedRow[]> {
  const { columns, order } = selection
  const taken = columns.flatMap(({ name, sqlName = name }) => [name, sqlName])
  const list = columns.map(({ sql, name, sqlName = name }) => `${sql} as ${identifier(sqlName)}`)
  const addField = (sql: string): string => {
    const name = unusedName(taken)
    taken.push(name)
    // The letter keeps drivers from parsing the text.
    list.push(`'x' || (${sql}) as ${name}`)
    return name
  }
  const keyFields = order.map((term) => addField(textOfTerm(term)))
  // Texts cannot show a tie: 1.0 equals 1.00.
  const inOrder = `over (${orderClause(order)})`
  const tieField = addField(`case when rank() ${inOrder} < row_number() ${inOrder} then '' end`)

  const walk = new KeysetWalk({ selection, options: {} }, list.join(', '), after)
  const rows = await access.select(walk.wholePage(count), selection)
  return rows.map((row) => {
    if (takeText(row, tieField) !== null) throw orderNotUnique()
    return { key: keyFields.map((name) => takeText(row, name)), row }
  })
}

/** Takes an added field off a row. */
function takeText(row: Row, name: string): string | null {
  const marked = row[name] as string | null
  delete row[name]
  return marked === null ? null : marked.slice(1)
}

function orderNotUnique(): RowstreamError {
  return new RowstreamError(
    'ORDER_NOT_UNIQUE',
    'Several rows have the same values in the orderBy of keysetPage(), so its pages could lose or repeat rows.',
    { hint: 'End the order with columns that are unique in the result, such as the primary key.' },
  )
}
