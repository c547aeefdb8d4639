// What must stay true: the result has names and operators, and `?` for all else, also where a query
// cannot be parsed.

import type { QueryPairs } from './pairs.js'
import { parseCondition } from './parse-condition.js'
import { type Condition, OPERATOR_MODIFIERS } from './tree.js'

/** These parameters, also of an embed, hold names only. */
const OF_NAMES = /(?:^|\.)(?:select|order|columns|on_conflict)$/
const OF_CONDITIONS = /(?:^|\.)(?:and|or|_having)$/
const OPERATORS = ['is', 'in', ...Object.keys(OPERATOR_MODIFIERS)]
const OPERATOR = new RegExp(`^(?:not\\.)?(?:${OPERATORS.join('|')})(?:\\(\\w+\\))?\\.`)
/** More parameters may follow, if some program has escaped a URL too often. */
const FROM_SEPARATOR = /(?:[=&]|%(?:25)*3D).*/is
const ANY_SOURCE = { name: '', columns: [], forbidden: [], hasOtherNames: true }

/** A query as a log may have it, as in `select=id&total=gt.?`. */
export function withoutValues(pairs: QueryPairs): string {
  return pairs
    .map(([name, value]) => (value === '' ? '?' : `${namesIn(name)}=${masked(name, value)}`))
    .join('&')
}

function namesIn(text: string): string {
  return text.replace(FROM_SEPARATOR, '?')
}

function masked(name: string, value: string): string {
  const operator = OPERATOR.exec(value)?.[0]
  if (operator) return `${operator}?`
  if (OF_NAMES.test(name)) return namesIn(value)
  if (!OF_CONDITIONS.test(name)) return '?'
  try {
    return spelled(parseCondition(['and', value], ANY_SOURCE, '')).slice('and'.length)
  } catch {
    return '?'
  }
}

function spelled(condition: Condition): string {
  const not = condition.negated ? 'not.' : ''
  if (condition.kind === 'group') {
    return `${not}${condition.joinedBy}(${condition.members.map(spelled).join(',')})`
  }
  const { field, test } = condition
  const steps = field.steps.map(({ key, asText }) => (asText ? `->>${key}` : `->${key}`))
  const operator = test.kind === 'operation' ? test.operator : test.kind
  return `${field.column}${steps.join('')}.${not}${operator}.?`
}
