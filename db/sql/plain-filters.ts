import type { Condition, OperatorName } from '../../core/query/tree.js'
import type { OrderTerm } from './selection.js'

const BOUNDS: readonly OperatorName[] = ['gt', 'gte', 'lt', 'lte']

/**
 * The columns that must equal a value, if the conditions do nothing else but test with `is` and
 * bound the order's first column.
 */
export function equatedColumns(
  conditions: readonly Condition[],
  [first]: readonly OrderTerm[],
): string[] | undefined {
  const ordered = first?.field?.steps.length === 0 ? first.field.column : undefined
  const columns: string[] = []
  for (const condition of conditions) {
    if (condition.kind === 'group') return undefined
    const { field, test, negated } = condition
    if (test.kind === 'is') continue
    if (test.kind === 'in' || test.quantifier || negated || field.steps.length > 0) return undefined
    if (test.operator === 'eq') columns.push(field.column)
    else if (field.column !== ordered || !BOUNDS.includes(test.operator)) return undefined
  }
  return columns
}
