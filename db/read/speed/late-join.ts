// To keep a page in its order, PostgreSQL looks each embedded row up by itself. Its cache of those
// starts empty for every page, so with a large table to embed, most rows cost a search of an index.
// Taking the page first lets it hash that table instead.
//
// Without it, the to-one spread of a million rows in the benchmark `questions` takes 1.57 times as
// long.

import { identifier } from '../../catalog/identifier.js'
import { fromClause, orderClause, type Selection } from '../../sql/selection.js'

/** A smaller table is soon all in the cache. */
const MIN_EMBEDDED_ROWS = 5000
/** Hashing a table costs about as much as looking up this share of its rows. */
const MIN_PAGE_SHARE = 1 / 5

export function joinsLate({ mayJoinLate, embedded }: Selection, pageRows: number): boolean {
  const isWorthHashing = ({ estimatedRows: rows = 0 }): boolean =>
    rows >= MIN_EMBEDDED_ROWS && pageRows >= rows * MIN_PAGE_SHARE
  return mayJoinLate && embedded.some(isWorthHashing)
}

/** `tail` orders and limits the page. */
export function lateJoinSql(
  selection: Selection,
  list: string,
  conditions: readonly string[],
  tail: string,
): string {
  const { source, joins, order } = selection
  const columns = source.columns
    .filter(({ computed }) => !computed)
    .map(({ name }) => `t.${identifier(name)}`)
  const page = `select ${columns.join(', ')} ${fromClause({ ...selection, joins: [] }, ...conditions)}${tail}`
  // Sorting is discouraged for the page's sake. So every plan of the join must need a sort, or the
  // look-ups would still win.
  const [first, ...others] = order
  const disguised = { ...first, sql: `coalesce(${first.sql}, ${first.sql})`, clock: undefined }
  return `select ${list} from (${page}) as t ${joins.join(' ')}${orderClause([disguised, ...others])}`
}
