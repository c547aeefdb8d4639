import { comparable, operatorFor } from '../catalog/column-types.js'
import type { Field } from '../query/field.js'

/** An operator that takes one value. */
interface Operator {
  /** `value` is a placeholder, or `any(…)` or `all(…)` around one. `language` is a placeholder too. */
  sql(field: Field, value: string, language?: string): string
  /** What may follow its name in parentheses. */
  modifier?: 'quantifier' | 'language'
  /** Whether the value is of the field's own type. */
  sameType?: boolean
  /** Rewrites the value. */
  prepare?(value: string): string
}

const infix = (symbol: string): Operator => ({
  sql: ({ sql, type }, value) => `${sql} ${operatorFor(symbol, type)} ${value}`,
})
const comparison = (symbol: string): Operator => ({
  modifier: 'quantifier',
  sameType: true,
  sql: ({ sql, type }, value) => `${comparable(sql, type)} ${operatorFor(symbol, type)} ${value}`,
})
const regex = (symbol: string): Operator => ({ ...infix(symbol), modifier: 'quantifier' })
const like = (symbol: string): Operator => ({
  ...regex(symbol),
  prepare: (pattern) => pattern.replaceAll('*', '%'),
})
const fullText = (parse: string): Operator => ({
  modifier: 'language',
  sql({ sql, type }, value, language) {
    const lead = language ? `${language}::regconfig, ` : ''
    return `${type.name === 'tsvector' ? sql : `to_tsvector(${lead}${sql})`} @@ ${parse}(${lead}${value})`
  },
})

// SQL's `is distinct from` and `in` look for `=` on the search path, and would compare an extension's type as text.

function isDistinct({ sql, type }: Field, value: string): string {
  if (type.operators) return `(${sql} ${operatorFor('=', type)} ${value}) is not true`
  return `${comparable(sql, type)} is distinct from ${value}`
}

export function isIn({ sql, type }: Field, values: readonly string[]): string {
  if (type.operators)
    return `${sql} ${operatorFor('=', type)} any (array[${values.join(', ')}]::${type.sql}[])`
  return `${comparable(sql, type)} in (${values.join(', ')})`
}

export const OPERATORS: ReadonlyMap<string, Operator> = new Map(
  Object.entries({
    eq: comparison('='),
    neq: comparison('<>'),
    gt: comparison('>'),
    gte: comparison('>='),
    lt: comparison('<'),
    lte: comparison('<='),
    isdistinct: { sameType: true, sql: isDistinct },
    like: like('~~'),
    ilike: like('~~*'),
    match: regex('~'),
    imatch: regex('~*'),
    fts: fullText('to_tsquery'),
    plfts: fullText('plainto_tsquery'),
    phfts: fullText('phraseto_tsquery'),
    wfts: fullText('websearch_to_tsquery'),
    cs: infix('@>'),
    cd: infix('<@'),
    ov: infix('&&'),
    sl: infix('<<'),
    sr: infix('>>'),
    nxr: infix('&<'),
    nxl: infix('&>'),
    adj: infix('-|-'),
  } satisfies Record<string, Operator>),
)

/** What may follow `is.`. */
export const IS_TESTS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    null: 'is null',
    not_null: 'is not null',
    true: 'is true',
    false: 'is false',
    unknown: 'is unknown',
  }),
)
