// The page before a cursor is the page after it in the reversed order, turned round.
//
// What must stay true: a cursor that is not encrypted holds only values that are in its page's rows.

import { inspect } from 'node:util'
import { AliasNode, type OperationNode, type SelectQueryNode, TableNode } from 'kysely'
import { hasCode, shown } from '../../../core/errors.js'
import { allColumns, type OrderItem } from '../../../core/query/tree.js'
import { hasComparisons } from '../../catalog/column-types.js'
import { withFreshRetry } from '../../read/read-rows.js'
import { compileQuery } from '../../sql/compile-query.js'
import type { SourceColumn } from '../../sql/source.js'
import type { Row } from '../../wire/row-decoder.js'
import { badKeyset } from '../check-options.js'
import { kyselySource, parseOrderItem } from '../kysely-source.js'
import type { QueryChannel } from '../query-channel.js'
import { badCursor, Cursors, type PageStart } from './cursors.js'
import { type KeyedRow, keyedRows } from './keyed-rows.js'
import { type PageAccess, pageAccess } from './page-access.js'

/** The options of `keysetPage()`, once they have been checked. */
interface PageOptions {
  orderBy: readonly string[]
  size: number
  cursor?: unknown
  secret?: string
  signal?: AbortSignal
}

interface Found {
  /** In the direction of reading, with one more if the result goes on. */
  rows: KeyedRow[]
  /** The fields of the order that a plugin might keep from the caller. */
  mayBeMasked: string[]
}

export async function readKeysetPage(
  channel: QueryChannel,
  options: PageOptions,
): Promise<{ rows: Row[]; next: string | undefined; previous: string | undefined }> {
  const { orderBy, size, secret, signal } = options
  signal?.throwIfAborted()
  const cursors = new Cursors(describeOrder(channel, orderBy), secret)
  const start = cursors.read(options.cursor)
  const access = await pageAccess(channel, signal)
  const found = await withFreshRetry(access.executor, () => find(access, channel, options, start))

  const isForward = start.direction === 'next'
  const page = found.rows.slice(0, size)
  if (!isForward) page.reverse()
  const goesOn = found.rows.length > size
  const cameFromRow = start.key !== undefined
  const hasNext = isForward ? goesOn : cameFromRow
  const hasPrevious = isForward ? cameFromRow : goesOn
  // An empty page has no key, and so leads back to the last page or the first.
  const [first, last] = [page.at(0), page.at(-1)]
  const next = hasNext ? cursors.write({ direction: 'next', key: last?.key }) : undefined
  const previous = hasPrevious
    ? cursors.write({ direction: 'previous', key: first?.key })
    : undefined

  // Plugins may change a row in place, so its values are noted first.
  const told = [hasPrevious && first, hasNext && last].flatMap((edge) =>
    edge ? [found.mayBeMasked.map((name) => spelled(edge.row[name]))] : [],
  )
  const rows = await channel.throughPlugins(page.map(({ row }) => row))
  for (const values of told) assertInSomeRow(values, rows)
  return { rows, next, previous }
}

async function find(
  access: PageAccess,
  channel: QueryChannel,
  { orderBy, size, secret, signal }: PageOptions,
  { direction, key }: PageStart,
): Promise<Found> {
  const { executor } = access
  const { source, order, effect } = await kyselySource(executor, channel, orderBy, signal)
  const keyColumns = order.map(
    ({ field }) => source.columns.find(({ name }) => name === field.column) as SourceColumn,
  )
  const isReadable = secret === undefined
  for (const [index, { hidden, type }] of keyColumns.entries()) {
    const item = shown(orderBy[index])
    if (hidden && isReadable) {
      throw badKeyset(
        `A cursor would reveal ${item} of orderBy, which is not in the rows. Select it, or ${ENCRYPT}.`,
      )
    }
    if (!hasComparisons(type)) {
      throw badKeyset(`No page can start at a value of ${item}, whose type is ${type.name}.`)
    }
  }

  const directed = direction === 'next' ? order : order.map(reversed)
  const tree = { select: [allColumns()], where: [], order: directed }
  const selection = await compileQuery(executor, source, () => tree, signal)
  if (key && key.length !== selection.order.length) throw badCursor()
  const rows = await keyedRows(access, selection, key, size + 1).catch((error: unknown) => {
    throw hasCode(error, 'BAD_AFTER') ? badCursor(error.cause) : error
  })
  const masked = isReadable && effect.isUnknown ? keyColumns : []
  return { rows, mayBeMasked: masked.map(({ name, sqlName = name }) => sqlName) }
}

const ENCRYPT = 'give keysetPage() a secret to encrypt its cursors'

function reversed(item: OrderItem): OrderItem {
  return { ...item, descending: !item.descending, nullsFirst: !item.nullsFirst }
}

/**
 * What a cursor is good for. It leaves out the query's filters and outputs, so that a cursor outlasts
 * a change to those.
 */
function describeOrder({ query }: QueryChannel, orderBy: readonly string[]): string {
  const tableName = (node: OperationNode): string => {
    if (AliasNode.is(node)) return tableName(node.node)
    return TableNode.is(node) ? node.table.identifier.name : ''
  }
  const { from }: SelectQueryNode = query.toOperationNode()
  const terms = orderBy
    .map(parseOrderItem)
    .map(({ column, descending, nullsFirst }) => [column, descending, nullsFirst])
  return JSON.stringify([from?.froms.map(tableName), terms])
}

/** Unlike JSON, this has a text for every value that a driver or a plugin may make. */
function spelled(value: unknown): string {
  return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null })
}

/** A plugin may rename fields, so the values are looked for under any name. */
function assertInSomeRow(values: readonly string[], rows: readonly Row[]): void {
  const hasAll = (row: Row): boolean => {
    const own = Object.values(row).map(spelled)
    return values.every((value) => own.includes(value))
  }
  if (values.length === 0 || rows.some(hasAll)) return
  throw badKeyset(
    `A cursor would reveal a value of orderBy that a Kysely plugin changes or removes. Order by other columns, or ${ENCRYPT}.`,
  )
}
