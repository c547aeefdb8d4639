// The way from a request's query to its rows: look the source up, compile the query, plan the read,
// and start it.

import type { WantedRows } from '../../core/query/wanted-rows.js'
import { type Rows, type RowSource, sourcedRows } from '../../core/rows/row-source.js'
import type { Scope } from '../catalog/scope.js'
import type { Executor } from '../connection/executor.js'
import { snapshotOption } from '../snapshots/snapshot-executor.js'
import { compileQuery } from '../sql/compile-query.js'
import { confine } from '../sql/confine.js'
import type { Source } from '../sql/source.js'
import { scopedSource } from '../sql/table-source.js'
import { withinBlocks } from '../sql/within-blocks.js'
import type { Read } from '../read/read-options.js'
import { readBytes } from '../read/read-rows.js'
import { watchTermsOf } from '../read/watch-terms.js'

export type LookUp = (executor: Executor, signal: AbortSignal) => Promise<Source>

interface NamedSource {
  /**
   * Tells it from all others in its schema. The URL does not: to one role, `orders.csv` may be
   * `orders` though a table has that whole name.
   */
  id: string
  lookUp: LookUp
  maxAge?: number
}

export function readTable(scope: Scope, name: string, wanted: WantedRows): Rows {
  const lookUp: LookUp = async (executor, signal) =>
    scopedSource(await scope.table(executor, name, signal), { scope, executor, signal })
  return readSource(scope, { id: `table ${name}`, lookUp }, wanted)
}

/** The rows that a query selects from a source. They all come from one database. */
export function readSource(
  scope: Scope,
  { id, lookUp, maxAge }: NamedSource,
  { query, options: asked, snapshotId, blocks, shape, range, confinedTo }: WantedRows,
): Rows {
  const inSnapshot = snapshotOption(snapshotId)
  const options = { ...asked, inSnapshot }
  async function compile(executor: Executor, signal: AbortSignal): Promise<Read> {
    const source = await lookUp(executor, signal)
    const whole = await compileQuery(executor, source, query, signal)
    const selection = blocks ? withinBlocks(whole, blocks) : whole
    return { selection: confinedTo ? confine(selection, confinedTo) : selection, options }
  }
  const urlSaysAll = asked.after === undefined && !asked.snapshot && !asked.count && !confinedTo
  const shapeId = `${range?.offset} ${range?.limit} ${shape.id}\0${scope.schema}\0${id}`
  const wholeShape = urlSaysAll ? { id: shapeId, values: shape.values } : undefined
  const source: RowSource = (request) => {
    const { zone, signal, poll } = request
    return scope.read(
      (executor) => readBytes(executor, () => compile(executor, signal), request, wholeShape),
      {
        zone,
        signal,
        turn: poll?.turn,
        onPrimary: inSnapshot !== undefined,
      },
    )
  }
  source.takesSnapshot = true
  source.maxAge = maxAge
  source.watchTerms = async () => watchTermsOf(scope.primary(), [scope.schema, id, confinedTo])
  return sourcedRows(source)
}
