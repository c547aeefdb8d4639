import type { ListedColumn } from '../../../routes/listings.js'

/** What decides a column's filters, measures and looks. */
export type Kind = 'number' | 'text' | 'date' | 'timestamp' | 'boolean' | 'array' | 'json' | 'other'

const TEXT = /^(text|citext|name|varchar|bpchar|character( varying)?)(\(\d+\))?$/
const ID_COLUMN = /(^|_)id$/i

export function kindOf(column: Pick<ListedColumn, 'type' | 'json'> | undefined): Kind {
  if (!column) return 'other'
  const { type, json } = column
  if (json === 'integer' || json === 'number') return 'number'
  if (json === 'boolean' || json === 'array') return json
  if (json === 'any') return 'json'
  if (type === 'date') return 'date'
  if (type.startsWith('timestamp')) return 'timestamp'
  return TEXT.test(type) ? 'text' : 'other'
}

export const isTime = (kind: Kind): boolean => kind === 'date' || kind === 'timestamp'

/** Whether its numbers only name things, so that their sum or chart means nothing. */
export const isIdentifier = (name: string): boolean => ID_COLUMN.test(name)
