// Pages of objects as another dialect's driver and plugins make them. They never are bytes, so they
// have no backlog, and this loop stands in for db/read/read-pages.ts. Keys come in columns of their
// own, as text that no driver rounds.

import { setImmediate as nextTurn } from 'node:timers/promises'
import { choosePaging } from '../read/choose-paging.js'
import { KeysetWalk } from '../read/keyset-walk.js'
import { UNCUT_PAGE_ROWS } from '../read/page-sizer.js'
import type { Read } from '../read/read-options.js'
import { ResultShape } from '../read/result-shape.js'
import { TableGuard } from '../read/table-guard.js'
import { identifier } from '../sql/parameters.js'
import { type OrderTerm, type Selection, textOf } from '../sql/selection.js'
import { ExactDate } from '../wire/exact-date.js'
import { literalKey, type Row } from '../wire/row-decoder.js'
import type { ForeignLink } from './foreign-link.js'
import { unusedName } from './kysely-source.js'

/** Where the text of one key term is in a driver's row. */
interface KeyColumn {
  name: string
  sql: string
  /** The field that shows the same term, if that may be a `Date`. */
  dateField: string | undefined
}

type KeyRemover = (row: Row) => Row

export async function* readForeignObjects(
  link: ForeignLink,
  read: Read,
  signal?: AbortSignal,
): AsyncGenerator<Row[]> {
  const { selection, options } = read
  const keys = keyColumns(selection)
  const list = [
    ...selection.columns.map(({ sql, name, sqlName = name }) => `${sql} as ${identifier(sqlName)}`),
    ...keys.map(({ sql, name }) => `${sql} as ${name}`),
  ]
  const start = await new ResultShape(read, undefined, link).positionAfter(
    link,
    options.after,
    signal,
  )
  const walk = new KeysetWalk(read, list.join(', '), start)
  const size = options.pageSize ?? UNCUT_PAGE_ROWS
  const { baseline } = await choosePaging(link, read, signal)
  const guard = baseline && new TableGuard(link, selection, baseline)

  async function readPage(isFirst: boolean): Promise<Row[]> {
    await link.run(walk.checks(), { signal })
    const page = walk.page(size)
    const rows = await link.select({ ...page, sql: page.sql.slice('select '.length) }, signal)
    walk.advance(size, rows.length, true, () =>
      keys.map((key) => keyText(rows[rows.length - 1], key)),
    )
    if (!isFirst) await guard?.afterPage(walk.finished, { signal })
    else if (!walk.finished) await guard?.widen(walk.page(1), { signal })
    return rows
  }

  let withoutKeys: KeyRemover | undefined
  // The next page is read while this one is used.
  let reading: Promise<Row[]> | undefined = readPage(true)
  try {
    while (reading) {
      const rows: Row[] = await reading
      reading = walk.finished ? undefined : readPage(false)
      reading?.catch(() => {})
      if (rows.length === 0) continue
      // A pool hands out its connection on a later tick, which a busy reader would put off.
      if (reading) await nextTurn()
      for (const key of keys) keepMicroseconds(rows, key)
      withoutKeys ??= keyRemover(rows[0], keys, link.hasNoPlugins)
      yield rows.map(withoutKeys)
    }
  } finally {
    await reading?.catch(() => {})
  }
}

function keyColumns({ columns, order }: Selection): KeyColumn[] {
  const taken = columns.flatMap(({ name, sqlName = name }) => [name, sqlName])
  return order.map((term) => {
    const name = unusedName(taken)
    taken.push(name)
    const shown = columns.find(({ sql }) => sql === term.sql)
    // The letter keeps drivers and plugins from parsing the text.
    return {
      name,
      sql: `'x' || (${textOfTerm(term)})`,
      dateField: term.type.category === 'D' ? (shown?.sqlName ?? shown?.name) : undefined,
    }
  })
}

/** `to_json` writes dates and times the same way under every DateStyle. */
function textOfTerm({ sql, type }: OrderTerm): string {
  return type.category === 'D' ? `to_json(${sql}) #>> '{}'` : textOf(sql)
}

function keyText(row: Row, { name }: KeyColumn): string | null {
  const marked = row[name] as string | null
  return marked === null ? null : marked.slice(1)
}

/**
 * The driver's `Date` has lost the microseconds and may be shifted, so going on from it would skip
 * or repeat rows.
 */
function keepMicroseconds(rows: readonly Row[], key: KeyColumn): void {
  const field = key.dateField
  if (field === undefined) return
  for (const row of rows) {
    const date = row[field]
    if (date instanceof Date) {
      row[field] = new ExactDate(keyText(row, key) as string, date.getTime())
    }
  }
}

/** `delete` is slow, so plain rows that all have the fields of `first` are copied by a literal. */
function keyRemover(first: Row, keys: readonly KeyColumn[], areAlike: boolean): KeyRemover {
  const names = keys.map(({ name }) => name)
  if (areAlike && Object.getPrototypeOf(first) === Object.prototype) {
    const fields = Object.keys(first).filter((name) => !names.includes(name))
    const members = fields.map((name) => `${literalKey(name)}: row[${JSON.stringify(name)}]`)
    return new Function('row', `return { ${members.join(', ')} }`) as KeyRemover
  }
  // An object stays fast only if it loses the property that it got last.
  const lastFirst = names.reverse()
  return (row) => {
    for (const name of lastFirst) delete row[name]
    return row
  }
}
