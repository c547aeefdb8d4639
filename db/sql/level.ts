// A level is the part of a query that is about one source: the query's own, or an embedded table.
// These are its clauses once they are SQL, but before the rows are grouped and ordered.

import type { Place } from '../../core/query/place.js'
import type { Aggregate, Change, Embed, FieldPath, QueryTree } from '../../core/query/tree.js'
import type { Grid } from './buckets.js'
import type { Expression, OutputColumn } from './selection.js'
import type { Source } from './source.js'

export interface Level {
  source: Source
  tree: QueryTree
  embeds: readonly JoinedEmbed[]
  joins: readonly string[]
  outputs: readonly Output[]
  where: readonly string[]
}

/** A value of each row. */
export interface Output extends OutputColumn {
  /** If set, the output is this aggregate of those values. */
  aggregate?: Aggregate
  bucketing?: Bucketing
  place: Place
}

/** How an output is made of a time bucket. */
export interface Bucketing {
  path: FieldPath
  field: OutputColumn
  /** What makes `value` of the field. */
  before: readonly Change[]
  value: Expression
  grid: Grid
  /** What makes the output of a bucket's start. */
  after: readonly Change[]
}

/** An embed as the level around it sees it. */
export interface JoinedEmbed extends Pick<Embed, 'name' | 'alias'> {
  join: string
  outputs: readonly Output[]
  /** A condition: whether the row has related rows. */
  hasRows: string
  /** Those of its fields that the level is ordered by. Absent where it has many rows for one. */
  orderedBy?: ReadonlyMap<FieldPath, Expression>
}
