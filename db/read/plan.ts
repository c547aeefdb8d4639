import type { Shape } from '../../core/query/shape.js'
import type { Column, RowLayout } from '../../core/rows/row-layout.js'
import { schemaChanged } from '../connection/database-errors.js'
import type { Executor } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { Source } from '../sql/source.js'
import { lockFunctionsTables, snapshotChecks } from '../sql/table-locks.js'
import { checkedEncoder } from '../wire/checked-encoder.js'
import type { RowEncoder, RowShape } from '../wire/encoder-types.js'
import { copyRows, rowEncoder } from '../wire/row-encoder.js'
import { choosePaging, isOnePage, mayTakePages, type Paging } from './choose-paging.js'
import { columnDigits } from './column-digits.js'
import { type Counter, counterFor } from './count.js'
import { zoneOffsets } from './offset-table.js'
import type { Read } from './read-options.js'
import { ResultShape } from './result-shape.js'
import { Preparation } from './speed/stay-prepared.js'

/** All that is settled about a read before its first row. Reads may share it. */
export interface Plan extends Read {
  shape: ResultShape
  /** The shape's, with the zone of those that hold instants and the digits of decimals. */
  columns: readonly Column[]
  paging: Paging
  encode: RowEncoder
  /**
   * Statements that fail if the plan is stale. They run before the first rows, in the same round
   * trip.
   */
  checks: readonly Statement[]
  count: Counter | undefined
  preparation: Preparation
  /** The query's own limit, where the selection's has been lowered. */
  askedLimit?: number
  /** How to ask for the cells, and a check that their types are as planned. */
  result: Pick<Statement, 'binary' | 'onFields'>
}

/** Without a layout, rows are to become objects. */
export async function planRead(
  executor: Executor,
  read: Read,
  signal: AbortSignal,
  asked?: RowLayout,
): Promise<Plan> {
  const { selection, options } = read
  const layout = asked?.forColumns?.(selection.columns) ?? asked
  const shape = new ResultShape(read, layout, executor)
  const paging = await choosePaging(executor, read, signal)
  const hasInstants = shape.cells.some(({ codec }) => codec.kind === 'timestamptz')
  const zone = hasInstants ? await zoneOffsets(executor, signal) : undefined
  const digits = layout?.needsDigits ? await columnDigits(executor, selection, signal) : []
  const rowShape = { ...shape.forEncoder(selection.limit !== undefined), zone }
  return {
    selection,
    options,
    shape,
    columns: shape.columns.map((column, index) => {
      if (digits[index]) return { ...column, digits: digits[index] }
      return zone && column.kind === 'timestamptz' ? { ...column, zone } : column
    }),
    paging,
    encode: layout ? encoderFor(rowShape, layout) : copyRows,
    checks: executor.ownsConnection ? freshnessChecks(read) : [],
    count: options.count && (await counterFor(executor, selection, options.count, signal)),
    preparation: new Preparation(),
    result: {
      binary: shape.cells.map((cell) => cell.codec.binary),
      onFields(fields) {
        const hasChanged = shape.cells.some(
          ({ oid }, index) => oid !== undefined && oid !== fields[index].type,
        )
        if (hasChanged) throw schemaChanged()
      },
    },
  }
}

/**
 * The plan for another request of the same shape. It must be one with no count, position or window,
 * whose statements have the values in them.
 */
export async function withValues(
  executor: Executor,
  plan: Plan,
  shape: Shape,
  signal: AbortSignal,
): Promise<Plan> {
  if (shape.values.every((text) => text === undefined)) return plan
  const parameters = plan.selection.parameters.refilled(shape)
  if (parameters.given.length > 0) await parameters.spellForAnyZone(executor, signal)
  const bound = { ...plan, selection: { ...plan.selection, parameters } }
  // For one page any plan will do, whatever the values.
  if (!isOnePage(bound.selection)) bound.paging = await choosePaging(executor, bound, signal)
  return bound
}

function encoderFor(shape: RowShape, layout: RowLayout): RowEncoder {
  return checkedEncoder(rowEncoder(shape, layout), shape.codecs, layout.checks)
}

/** No column or row may go missing because the cache has yet to hear of a change. */
export function freshnessChecks({ selection, options }: Read): Statement[] {
  const { source, embedded } = selection
  const checks = [columnsCheck(source)]
  // A unique key is what keeps an embed from repeating its parent's row.
  for (const table of embedded) checks.push(columnsCheck(table), table.keysCheck as Statement)
  if (selection.windowCheck) checks.push(selection.windowCheck)
  const goesByKeys = mayTakePages({ selection, options }) || options.after !== undefined
  if (source.keysCheck && goesByKeys) checks.push(source.keysCheck)
  if (options.snapshot && options.count) checks.push(...snapshotChecks(selection))
  // What broke a read in a snapshot must break its resumption too, even if no rows are left.
  if (options.inSnapshot && options.after !== undefined) checks.push(lockFunctionsTables(selection))
  return checks
}

function columnsCheck({ basis: { sql, names }, bareTable }: Source): Statement {
  return {
    sql,
    describeOnly: true,
    reusable: bareTable,
    onFields(fields) {
      const areSame =
        fields.length === names.length && fields.every(({ name }, index) => name === names[index])
      if (!areSame) throw schemaChanged()
    },
  }
}
