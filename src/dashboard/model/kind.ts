import type { ListedColumn } from '../../../routes/listings.js'

/** What decides a column's filters, measures and looks. */
export type Kind =
  | 'number'
  | 'money'
  | 'text'
  | 'uuid'
  | 'enum'
  | 'date'
  | 'timestamp'
  | 'boolean'
  | 'array'
  | 'json'
  | 'composite'
  | 'other'

const TEXT = /^(text|citext|name|varchar|bpchar|character( varying)?)(\(\d+\))?$/
const ID_COLUMN = /(^|_)id$/i

export function kindOf(column: Pick<ListedColumn, 'type' | 'json' | 'enum'> | undefined): Kind {
  if (!column) return 'other'
  const { type, json } = column
  if (json === 'integer' || json === 'number') return 'number'
  if (json === 'boolean' || json === 'array') return json
  if (json === 'any') return /^jsonb?$/.test(type) ? 'json' : 'composite'
  if (column.enum) return 'enum'
  if (type === 'date' || type === 'uuid' || type === 'money') return type
  if (type.startsWith('timestamp')) return 'timestamp'
  return TEXT.test(type) ? 'text' : 'other'
}

export const isTime = (kind: Kind): boolean => kind === 'date' || kind === 'timestamp'

/** Whether its values hold other values. */
export const isNested = (kind: Kind): boolean => ['array', 'json', 'composite'].includes(kind)

/** Whether its numbers only name things, so that their sum or chart means nothing. */
export const isIdentifier = (name: string): boolean => ID_COLUMN.test(name)
