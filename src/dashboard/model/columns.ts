import { stringifyExact } from '../../../core/json/stringify-exact.js'
import type { ListedColumn } from '../../../routes/listings.js'
import { type Kind, kindOf } from './kind.js'
import { type Item, outputName } from './select.js'
import { type Row, type Source, typeOf } from './source.js'

/** A column of the result. */
export interface Column {
  name: string
  /** PostgreSQL's name, or nothing if it is not known. */
  type: string
  kind: Kind
  /** The decimals that its type declares. */
  scale?: number
  /** Whether it is a mean, or the like. */
  isQuotient?: boolean
  /** False if it is known to hold no NULL. */
  nullable?: boolean
  sortable?: false
  /** The comment of the column that it comes from. */
  description?: string
  item?: Item
}

type Type = Pick<ListedColumn, 'type' | 'json' | 'enum' | 'sortable'>

export function columnsOf(items: readonly Item[], source: Source): Column[] {
  return items.map((item) => {
    const listed = typeOf(source, item.field)
    const type = outputType(item, listed)
    const declared = isQuotient(item) ? listed : type
    const scale = /^numeric\(\d+,(\d+)\)$/.exec(declared?.type ?? '')?.[1]
    return {
      name: outputName(item),
      type: (item.aggregate === 'sum' ? type?.type.replace(/\(.*/, '') : type?.type) ?? '',
      kind: kindOf(type),
      scale: scale === undefined ? undefined : Number(scale),
      isQuotient: isQuotient(item),
      nullable: Boolean(item.aggregate ?? item.field?.via ?? listed?.nullable),
      sortable: type?.sortable,
      description: listed?.description,
      item,
    }
  })
}

/** The columns that a row has. Those that were not expected are told by their values. */
export function columnsOfRow(row: Row, expected: readonly Column[]): Column[] {
  return Object.entries(row).map(
    ([name, value]) =>
      expected.find((column) => column.name === name) ?? {
        name,
        type: '',
        kind: typeof value !== 'string' && /^-?\d/.test(stringifyExact(value)) ? 'number' : 'other',
      },
  )
}

export function hasColumns(row: Row, columns: readonly Column[]): boolean {
  const isThere = ({ name }: Column): boolean => Object.hasOwn(row, name)
  return Object.keys(row).length === columns.length && columns.every(isThere)
}

/** For a tooltip, since the name itself may be cut short. */
export function withComment(name: string, { description }: { description?: string }): string {
  return description ? `${name}\n${description}` : name
}

/** The column's name in the source, if it shows that column's values unchanged. */
export function ownColumn({ item }: Column): string | undefined {
  if (!item || item.aggregate || item.unit || item.field?.via) return undefined
  return item.field?.column
}

function isQuotient({ aggregate }: Item): boolean {
  return ['avg', 'median', 'percentile', 'stddev'].includes(aggregate ?? '')
}

function outputType(item: Item, given: Type | undefined): Type | undefined {
  const { aggregate, asDate } = item
  if (aggregate?.startsWith('count')) return { type: 'bigint', json: 'integer' }
  if (aggregate === 'percentile' && (item.asNumber || kindOf(given) === 'number')) {
    return { type: 'double precision', json: 'number' }
  }
  if (item.asNumber) return { type: 'numeric', json: 'number' }
  if (given && kindOf(given) === 'number' && isQuotient(item)) {
    const isFloat = /^(real|double|float)/.test(given.type)
    return { type: isFloat ? 'double precision' : 'numeric', json: 'number' }
  }
  return asDate ? { type: 'date', json: 'string' } : given
}
