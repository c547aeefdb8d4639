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
      item,
    }
  })
}

/** For a `select` that the page cannot read, the first row says what the columns are. */
export function columnsOfRow(row: Row | undefined): Column[] {
  return Object.entries(row ?? {}).map(([name, value]) => ({
    name,
    type: '',
    kind: typeof value === 'number' || typeof value === 'bigint' ? 'number' : 'other',
  }))
}

/** The column's name in the source, if it shows that column's values unchanged. */
export function ownColumn({ item }: Column): string | undefined {
  if (!item || item.aggregate || item.unit || item.field?.via) return undefined
  return item.field?.column
}

function isQuotient({ aggregate }: Item): boolean {
  return aggregate === 'avg' || aggregate === 'median'
}

function outputType(item: Item, given: Type | undefined): Type | undefined {
  const { aggregate, asDate } = item
  if (aggregate?.startsWith('count')) return { type: 'bigint', json: 'integer' }
  if (item.asNumber) return { type: 'numeric', json: 'number' }
  if (kindOf(given) === 'number' && given) {
    const isFloat = /^(real|double|float)/.test(given.type)
    if (isQuotient(item)) return { type: isFloat ? 'double precision' : 'numeric', json: 'number' }
  }
  return asDate ? { type: 'date', json: 'string' } : given
}
