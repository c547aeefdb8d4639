import type { OperatorName } from '../../core/query/tree.js'
import { comparable, operatorFor } from '../catalog/column-types.js'
import type { Expression } from './selection.js'

/** The SQL of an operator that takes one value. */
interface Operator {
  /**
   * `value` is a placeholder, or `any(…)` or `all(…)` around one. `language` is a placeholder too.
   */
  sql(field: Expression, value: string, language?: string): string
  /** Whether the value is of the field's own type. */
  sameType?: boolean
  /** Whether the value is a pattern for text. */
  isPattern?: boolean
  /** Rewrites the value. */
  prepare?(value: string): string
}

function infix(symbol: string): Operator {
  return { sql: ({ sql, type }, value) => `${sql} ${operatorFor(symbol, type)} ${value}` }
}

function comparison(symbol: string): Operator {
  return {
    sameType: true,
    sql: ({ sql, type }, value) => `${comparable(sql, type)} ${operatorFor(symbol, type)} ${value}`,
  }
}

function pattern(symbol: string): Operator {
  return { ...infix(symbol), isPattern: true }
}

function like(symbol: string): Operator {
  return { ...pattern(symbol), prepare: (text) => text.replaceAll('*', '%') }
}

function fullText(parse: string): Operator {
  return {
    sql({ sql, type }, value, language) {
      const lead = language ? `${language}::regconfig, ` : ''
      const document = type.name === 'tsvector' ? sql : `to_tsvector(${lead}${sql})`
      return `${document} @@ ${parse}(${lead}${value})`
    },
  }
}

// SQL's `is distinct from` and `in` look for `=` on the search path, and would compare an
// extension's type as text.

function isDistinct({ sql, type }: Expression, value: string): string {
  if (type.operators) return `(${sql} ${operatorFor('=', type)} ${value}) is not true`
  return `${comparable(sql, type)} is distinct from ${value}`
}

export function isIn({ sql, type }: Expression, values: readonly string[]): string {
  if (values.length === 0) return 'false'
  if (type.operators) {
    return `${sql} ${operatorFor('=', type)} any (array[${values.join(', ')}]::${type.sql}[])`
  }
  return `${comparable(sql, type)} in (${values.join(', ')})`
}

export const OPERATORS: Record<OperatorName, Operator> = {
  eq: comparison('='),
  neq: comparison('<>'),
  gt: comparison('>'),
  gte: comparison('>='),
  lt: comparison('<'),
  lte: comparison('<='),
  isdistinct: { sameType: true, sql: isDistinct },
  like: like('~~'),
  ilike: like('~~*'),
  match: pattern('~'),
  imatch: pattern('~*'),
  fts: fullText('to_tsquery'),
  plfts: fullText('plainto_tsquery'),
  phfts: fullText('phraseto_tsquery'),
  wfts: fullText('websearch_to_tsquery'),
  cs: { ...infix('@>'), sameType: true },
  cd: { ...infix('<@'), sameType: true },
  ov: { ...infix('&&'), sameType: true },
  sl: infix('<<'),
  sr: infix('>>'),
  nxr: infix('&<'),
  nxl: infix('&>'),
  adj: infix('-|-'),
}
