import { shown } from '../errors.js'
import { errorAt, type Place } from './place.js'

/** What the parser knows of a source: the names that a request may use. */
export interface SourceNames<Column extends { name: string } = { name: string }> {
  name: string
  columns: readonly Column[]
  /** Columns that are there, but not for this role. */
  forbidden: readonly string[]
  /** Set where a name need not be a column's, so that only the compiler can check it. */
  hasOtherNames?: boolean
}

/** The column of that name, or an error that says why there is none. */
export function findColumn<Column extends { name: string }>(
  source: SourceNames<Column>,
  name: string,
  place: Place,
): Column {
  const column = source.columns.find((candidate) => candidate.name === name)
  if (column) return column
  if (source.forbidden.includes(name)) {
    throw errorAt(place, `this role may not read the column ${shown(name)}`, { code: 'FORBIDDEN' })
  }
  const hint = `Its columns are: ${source.columns.map((known) => known.name).join(', ')}.`
  throw errorAt(place, `${shown(source.name)} has no column ${shown(name)}`, {
    code: 'UNKNOWN_COLUMN',
    hint,
  })
}
