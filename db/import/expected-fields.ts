import type { Table } from '../catalog/tables.js'
import type { ExpectedField } from './upload.js'

/**
 * PostgreSQL's categories of numbers, dates, booleans, intervals, network addresses, arrays, ranges
 * and geometry.
 */
const WORDLESS_CATEGORIES = 'NDBTIARG'

/** A table's columns, as the reader of a file needs to know them. */
export function expectedFields({ columns }: Table): ExpectedField[] {
  return columns.map(({ name, nullable, generated, type }) => ({
    name,
    nullable,
    generated,
    wordless: WORDLESS_CATEGORIES.includes(type.category) || type.name === 'uuid',
  }))
}
