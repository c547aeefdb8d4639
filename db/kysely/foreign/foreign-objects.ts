// Pages of objects as another dialect's driver makes them. They never are bytes, so they
// have no queue, and this loop stands in for db/read/read-pages.ts. Keys come in columns of their
// own, as text that no driver rounds.

import { setImmediate as nextTurn } from 'node:timers/promises'
import { ExactDate } from '../../../core/json/exact-date.js'
import { markWallClock, type Zoneless } from '../../../core/json/wall-clock.js'
import type { ColumnType } from '../../catalog/column-types.js'
import { identifier } from '../../catalog/identifier.js'
import { KeysetWalk } from '../../read/keyset-walk.js'
import { UNCUT_PAGE_ROWS } from '../../read/page-sizer.js'
import type { Read } from '../../read/read-options.js'
import { type Access, observeRead } from '../../read/read-rows.js'
import { ResultShape } from '../../read/result-shape.js'
import type { Selection } from '../../sql/selection.js'
import { rememberArrayText } from '../../wire/array-keys.js'
import { exactParsers } from '../../wire/exact-types.js'
import { literalKey, type Row } from '../../wire/row-decoder.js'
import { textOfTerm } from '../key-text.js'
import { unusedName } from '../kysely-source.js'
import type { QueryChannel } from '../query-channel.js'
import { ForeignExecutor } from './foreign-executor.js'

/** Where the text of one key term is in a driver's row. */
interface KeyColumn {
  name: string
  sql: string
  type: ColumnType
  /** The field that shows the same term, if that may be a `Date` or an array. */
  field: string | undefined
}

type KeyRemover = (row: Row) => Row

/** How a query of another dialect is read. */
export function foreignAccess(channel: QueryChannel): Access {
  const executor = new ForeignExecutor(channel)
  return {
    executor,
    async *objects(compile, signal) {
      yield* readForeignObjects(executor, await compile(), signal)
    },
  }
}

async function* readForeignObjects(
  executor: ForeignExecutor,
  read: Read,
  signal?: AbortSignal,
): AsyncGenerator<Row[]> {
  const { selection, options } = read
  observeRead(selection)
  const keys = keyColumns(selection)
  const list = [
    ...selection.columns.map(({ sql, name, sqlName = name }) => `${sql} as ${identifier(sqlName)}`),
    ...keys.map(({ sql, name }) => `${sql} as ${name}`),
  ]
  const start = await new ResultShape(read, undefined, executor).positionAfter(
    executor,
    options.after,
    signal,
  )
  const walk = new KeysetWalk(read, list.join(', '), start)
  const size = options.pageSize ?? UNCUT_PAGE_ROWS
  const guard = (await executor.choosePaging(selection, signal)).guard(executor, selection)
  const zoneless = await zonelessColumns(executor, selection, signal)

  async function readPage(isFirst: boolean): Promise<Row[]> {
    await executor.run(walk.checks(), { signal })
    const rows = await executor.select(walk.page(size), signal)
    walk.advance(size, rows.length, true, () =>
      keys.map((key) => keyText(rows[rows.length - 1], key)),
    )
    if (!isFirst) await guard.afterPage(walk.finished, { signal })
    else if (!walk.finished) await guard.widen(walk.page(1), { signal })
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
      for (const key of keys) keepExact(rows, key)
      for (const { field, type } of zoneless) {
        for (const row of rows) markWallClock(row[field], type)
      }
      withoutKeys ??= keyRemover(rows[0], keys)
      yield rows.map(withoutKeys)
    }
  } finally {
    await reading?.catch(() => {})
  }
}

/** The columns of dates and timestamps. Only a trial tells in which zone a driver reads the latter. */
async function zonelessColumns(
  executor: ForeignExecutor,
  { columns }: Selection,
  signal?: AbortSignal,
): Promise<{ field: string; type: Zoneless }[]> {
  const types = new Map<string, Zoneless>([['date', 'date']])
  if (columns.some(({ type }) => type.name === 'timestamp')) {
    const sql = "select timestamp '2000-01-01' as winter, timestamp '2000-07-01' as summer"
    const [{ winter, summer }] = await executor.select({ sql }, signal)
    const isReadAs = (time: (month: number) => number): boolean =>
      Number(winter) === time(0) && Number(summer) === time(6)
    if (isReadAs((month) => Date.UTC(2000, month))) types.set('timestamp', 'timestamp in UTC')
    else if (isReadAs((month) => +new Date(2000, month))) types.set('timestamp', 'timestamp')
  }
  return columns.flatMap((column) => {
    const type = types.get(column.type.name)
    return type ? [{ field: column.sqlName ?? column.name, type }] : []
  })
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
      type: term.type,
      field: ['D', 'A'].includes(term.type.category) ? (shown?.sqlName ?? shown?.name) : undefined,
    }
  })
}

function keyText(row: Row, { name }: KeyColumn): string | null {
  const marked = row[name] as string | null
  return marked === null ? null : marked.slice(1)
}

/**
 * The driver's `Date` has lost the microseconds and may be shifted, so going on from it would skip
 * or repeat rows. So would going on from an array whose items were rounded.
 */
function keepExact(rows: readonly Row[], key: KeyColumn): void {
  const { field } = key
  if (field === undefined) return
  const parseArray = exactParsers()(key.type.oid)
  for (const row of rows) {
    const value = row[field]
    if (value instanceof Date) {
      row[field] = new ExactDate(keyText(row, key) as string, value.getTime())
    } else if (Array.isArray(value)) {
      const text = keyText(row, key) as string
      const array = key.type.temporal ? withExactDates(value, parseArray(text)) : value
      row[field] = rememberArrayText(array, text)
    }
  }
}

/** A driver's array, whose dates remember what those in the same places of `exact` do. */
function withExactDates(value: unknown, exact: unknown): unknown {
  if (Array.isArray(value) && Array.isArray(exact)) {
    return value.map((item, index) => withExactDates(item, exact[index]))
  }
  const areDates = value instanceof Date && exact instanceof ExactDate
  return areDates ? new ExactDate(exact.toJSON(), value.getTime()) : value
}

/** `delete` is slow, so plain rows, which all have the fields of `first`, are copied by a literal. */
function keyRemover(first: Row, keys: readonly KeyColumn[]): KeyRemover {
  const names = keys.map(({ name }) => name)
  if (Object.getPrototypeOf(first) === Object.prototype) {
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
