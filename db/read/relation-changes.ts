// Whether a change to a relation keeps a read from going on. What the read's SQL does not mention,
// such as another column or index, may change freely.

import type { RelationState } from '../catalog/relation-states.js'
import { fromClause, orderClause, type Selection } from '../sql/selection.js'

export function breaksRead(was: RelationState, is: RelationState, selection: Selection): boolean {
  const sql = sqlOf(selection)
  const isReplaced = (['schema', 'name', 'file', 'definition'] as const).some(
    (fact) => was[fact] !== is[fact],
  )
  const isDetached = Object.entries(was.parents ?? {}).some(
    ([parent, attachment]) => is.parents?.[parent] !== attachment,
  )
  const isShadowed = was.visible === true && !is.visible && mentions(sql, was.name, '(?<![.]"?)')
  // A statement that needs a missing column fails by itself.
  const hasOtherColumn = Object.entries(is.columns ?? {}).some(
    ([name, column]) => (was.columns?.[name] ?? column) !== column && mentions(sql, name),
  )
  const hasLostKey = usesOfKeys(was, selection).some(
    (use) => hasKeyIn(use, was) && !hasKeyIn(use, is),
  )
  return (
    isReplaced ||
    isDetached ||
    isShadowed ||
    hasOtherColumn ||
    hasLostKey ||
    mayHaveBeenAway(was, is)
  )
}

export function sqlOf(selection: Selection): string {
  const list = selection.columns.map(({ sql }) => sql).join(', ')
  return `select ${list} ${fromClause(selection)}${orderClause(selection.order)}`
}

/** Whether `name` is a word of `sql`, in a place where the pattern `before` matches. */
export function mentions(sql: string, name: string | null, before = ''): boolean {
  if (name === null) return false
  const literal = name.replaceAll('"', '""').replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
  return new RegExp(`${before}(?<!\\w)${literal}(?!\\w)`, 'i').test(sql)
}

/**
 * The SQL that relies on a unique index: an order with a proven key, and the joins of embedded
 * tables, which would otherwise repeat a row. Any other key is checked as the rows are read.
 */
function usesOfKeys({ name }: RelationState, selection: Selection): string[] {
  const { unique, order, embedded, joins } = selection
  if (embedded.some((table) => table.name === name)) return [...joins, orderClause(order)]
  return unique === 'proven' ? [orderClause(order)] : []
}

function hasKeyIn(sql: string, { keys }: RelationState): boolean {
  return keys?.some((key) => key.every((column) => mentions(sql, column))) ?? false
}

function mayHaveBeenAway({ history: was }: RelationState, { history: is }: RelationState): boolean {
  if (!was || !is) return false
  const wasRenamed = was.rowType !== is.rowType && was.owner === is.owner
  const schemasMayHaveSwapped = was.schema !== is.schema && (was.hasNamesake || is.hasNamesake)
  return was.view !== is.view || wasRenamed || schemasMayHaveSwapped
}
