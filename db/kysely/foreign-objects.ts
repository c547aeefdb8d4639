import { ExactDate } from '../wire/exact-date.js'
import { identifier } from '../sql/parameters.js'
import { choosePaging } from '../read/choose-paging.js'
import { KeysetWalk } from '../read/keyset-walk.js'
import { UNCUT_PAGE_ROWS } from '../read/page-sizer.js'
import type { Read } from '../read/read-options.js'
import { ResultShape } from '../read/result-shape.js'
import { type OutputColumn, textOf } from '../sql/selection.js'
import type { Row } from '../wire/row-decoder.js'
import type { ForeignLink } from './foreign-link.js'
import { unusedName } from './kysely-source.js'

/**
 * Batches of rows as another dialect's driver and plugins make them. Keys come separately, as text
 * that no driver rounds.
 */
export async function* readForeignObjects(
  link: ForeignLink,
  read: Read,
  renamed: readonly OutputColumn[],
  signal?: AbortSignal,
): AsyncGenerator<Row[]> {
  const { selection, options } = read
  const shape = new ResultShape(read, undefined, true)
  const keyName = unusedName(shape.names)
  // `to_json` writes dates and times the same way under every DateStyle.
  const keys = selection.order.map(({ sql, type }) =>
    type.category === 'D' ? `to_json(${sql}) #>> '{}'` : textOf(sql),
  )
  const list = [
    ...selection.columns.map(({ sql, name }) => `${sql} as ${identifier(name)}`),
    `'x' || json_build_array(${keys.join(', ')})::text as ${keyName}`,
  ]
  const walk = new KeysetWalk(read, list.join(', '), await shape.start(link, options.after, signal))
  const size = options.pageSize ?? UNCUT_PAGE_ROWS
  const keyFields = selection.order.map((term) => renamed.find(({ sql }) => sql === term.sql)?.name)
  const keyOf = (row: Row): (string | null)[] =>
    JSON.parse((row[keyName] as string).slice(1)) as (string | null)[]
  const { storageCheck } = await choosePaging(link, read, signal)
  for (let pages = 0; !walk.finished; pages++) {
    await link.run(walk.checks(), { signal })
    const page = walk.page(size)
    const rows = await link.select({ ...page, sql: page.sql.slice('select '.length) }, signal)
    if (storageCheck && pages > 0) await link.run([storageCheck], { signal })
    walk.advance(size, rows.length, true, () => keyOf(rows[rows.length - 1]))
    for (const row of rows) {
      // The driver's `Date` has lost the microseconds and may be shifted, so going on from it would
      // skip or repeat rows.
      keyFields.forEach((name, term) => {
        if (name !== undefined && row[name] instanceof Date) {
          row[name] = new ExactDate(keyOf(row)[term] as string, row[name].getTime())
        }
      })
      delete row[keyName]
    }
    yield rows
  }
}
