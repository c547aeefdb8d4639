// Puts the URL's grammar on a developer's query. The query is read as a subquery, so whatever a
// caller asks can only narrow it: no filter, order or alias reaches a column that the query does
// not give, or that the route's schema hides.

import { RowstreamError } from '../../core/errors.js'
import { errorAt, type Place } from '../../core/query/place.js'
import {
  allColumns,
  type Condition,
  type FieldPath,
  type QueryTree,
} from '../../core/query/tree.js'
import type { WantedRows } from '../../core/query/wanted-rows.js'
import type {
  ObjectReading,
  Reading,
  SourceRequest,
  WatchTerms,
} from '../../core/rows/row-source.js'
import { hiddenKey } from '../../core/rows/source-keys.js'
import { PoolExecutor } from '../connection/executor.js'
import { DEFAULT_POOL_LIMITS } from '../connection/pool.js'
import { watchTermsOf } from '../read/watch-terms.js'
import { withoutHidden } from '../sql/compile-field.js'
import { compileQuery } from '../sql/compile-query.js'
import type { Selection } from '../sql/selection.js'
import type { Source } from '../sql/source.js'
import { type CompileRead, openKyselyRows } from './kysely-read.js'
import { kyselySource } from './kysely-source.js'
import { describePlugins, type PluginEffect } from './plugin-effect.js'
import type { QueryChannel } from './query-channel.js'
import { toWireValue } from './wire-value.js'

export function openExposed(
  channel: QueryChannel,
  key: readonly string[],
  { query: parse, options }: WantedRows,
  request: SourceRequest,
): Promise<Reading | ObjectReading> {
  const compile: CompileRead = async (executor, signal) => {
    if (options.snapshot && !executor.stream) {
      throw new RowstreamError('NOT_SUPPORTED', 'This route cannot read from a snapshot.')
    }
    const {
      source: whole,
      order: byKey,
      effect,
    } = await kyselySource(executor, channel, key, signal)
    const source = showing(whole, request.shownFields)
    const asked = parse(withoutHidden(source))
    refuseWhatPluginsWouldChange(asked, effect)
    // A key that the catalog knows to be none still gives the order.
    const tree = source.keys.length > 0 ? asked : { ...asked, order: [...asked.order, ...byKey] }
    const selection = await compileQuery(executor, source, () => tree, signal)
    if (effect.changes !== 'rows') return { selection, options, effect }
    // What an unknown plugin calls a column is not known before it has seen a row.
    const mayResume = effect.isUnknown || showsOrder(source, selection)
    if (options.after !== undefined && !mayResume) throw hiddenKey()
    const ofWholeRows = { ...tree, select: [allColumns()] }
    const wholeRows = await compileQuery(executor, whole, () => ofWholeRows, signal)
    // Which columns the schema shows is known only once the plugins have named them.
    const takesAll = asked.select.every(({ kind }) => kind === 'all')
    const only = (takesAll ? wholeRows : selection).columns.map(({ name }) => name)
    return { selection: wholeRows, options, effect, only, shown: request.shownFields }
  }
  // The source hides what the schema does, so an alias is left in.
  return openKyselyRows(channel, compile, { ...request, fields: undefined })
}

function showing(source: Source, shown: readonly string[] | undefined): Source {
  if (!shown) return source
  return {
    ...source,
    columns: source.columns.map((column) => ({
      ...column,
      hidden: column.hidden || !shown.includes(column.name),
    })),
  }
}

function showsOrder({ columns }: Source, { order }: Selection): boolean {
  return !columns.some(
    ({ name, hidden }) => hidden && order.some(({ field }) => field?.column === name),
  )
}

/**
 * PostgreSQL works on values before the plugins have changed them, so some questions would get
 * wrong answers, or tell of masked values.
 */
function refuseWhatPluginsWouldChange(
  { select, where, having, order, distinct }: QueryTree,
  effect: PluginEffect,
): void {
  if (effect.changes === 'names') return
  const refuse = ({ place }: { place: Place }, what: string): never => {
    throw errorAt(
      place,
      `this route's rows are changed after they are read, so it takes no ${what}`,
      { code: 'NOT_SUPPORTED' },
    )
  }
  const selected = select.filter((item) => item.kind === 'field')
  const conditions = having ? [...where, having] : where
  const tested = [...conditions.flatMap(fieldsIn), ...order.map(({ field }) => field)]
  for (const field of [...selected.map((item) => item.field), ...tested]) {
    if (field.steps.length > 0) refuse(field, 'path into a value')
  }
  if (effect.changes === 'keys') return
  const counted = select.find((item) => item.kind === 'count')
  if (counted) refuse(counted, 'aggregate')
  if (distinct) refuse(select[0], '_distinct')
  for (const { field, alias, changes, aggregate } of selected) {
    if (aggregate) refuse(field, 'aggregate')
    if (alias !== undefined || changes.length > 0) refuse(field, 'alias, cast or bucket')
  }
  if (effect.isUnknown && tested.length > 0) refuse(tested[0], 'filter or order')
}

function fieldsIn(condition: Condition): FieldPath[] {
  return condition.kind === 'group' ? condition.members.flatMap(fieldsIn) : [condition.field]
}

/** Of another dialect's pool nothing is known, so it is taken for one of `pg`'s default size. */
const FOREIGN: WatchTerms = {
  audience: undefined,
  pool: {},
  poolSize: 10,
  retryMs: DEFAULT_POOL_LIMITS.retryMs,
}

/**
 * Callers share a watch only where nothing of the application's could tell them apart unseen: its
 * SQL, values, role, claims and settings are all there is to the query.
 */
export async function kyselyWatchTerms(
  channel: QueryChannel,
  options: readonly unknown[],
): Promise<WatchTerms> {
  if (!channel.isOwn) return FOREIGN
  const { reached, identity } = await channel.findConnectionAhead()
  const { client, wasReleased } = reached as NonNullable<typeof reached>
  if (wasReleased || !client.released) {
    throw new RowstreamError(
      'NOT_SUPPORTED',
      'This route reads on a connection of its own, so it cannot be watched.',
    )
  }
  const executor = new PoolExecutor(client.pool, { identity })
  const plugins = await describePlugins(channel)
  if (plugins === undefined || client.isSetUpPerCaller) return watchTermsOf(executor, undefined)
  const { sql, parameters } = channel.query.compile()
  return watchTermsOf(executor, [sql, parameters.map(toWireValue), plugins, options])
}
