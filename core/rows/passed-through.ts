// Finds the fields of a transform's items that hold a column of its rows unchanged, by comparing one
// batch before and after. Nothing rests on this alone: each item's key is checked as it is sent, and
// a format writes a value as a type only if it fits.

import { isPlain } from '../json/is-plain.js'
import type { Column } from './row-layout.js'

type Fields = Record<string, unknown>

export interface Described {
  columns: readonly Column[]
  key?: readonly string[]
}

/** A transform may change its rows in place, and the next one its items. */
const copies = (objects: readonly unknown[]): unknown[] =>
  objects.map((object) => (hasOwnFields(object) ? { ...object } : undefined))

/** The first batch of which one transform made any items. */
export class BatchSample {
  #taken: { rows: unknown[]; items: unknown[] } | undefined

  /** Until there is a sample, gives the function that takes the items of these rows. */
  before(batch: readonly unknown[]): ((items: readonly unknown[]) => void) | undefined {
    if (this.#taken) return undefined
    const rows = copies(batch)
    return (items) => {
      if (items.length > 0) this.#taken ??= { rows, items: copies(items) }
    }
  }

  /** The columns and the key of the items, given those of the rows. */
  describe(ofRows: Described): Described {
    const { items = [] } = this.#taken ?? {}
    if (items.length === 0 || !items.every(hasOwnFields)) return { columns: [] }
    const rows = this.#taken?.rows.filter(hasOwnFields) ?? []
    const names = [...new Set(items.flatMap((item) => Object.keys(item)))]
    const holds = (field: string, column: string): boolean =>
      field === column ? isKept(field, items, rows) : isRenamed(field, column, items, rows)

    const columns = names.map((name) => {
      const candidates = ofRows.columns.toSorted(namedFirst(name))
      const { type, digits } = candidates.find((column) => holds(name, column.name)) ?? {}
      return { name, type, digits }
    })
    const key = ofRows.key?.map((column) => [column, ...names].find((name) => holds(name, column)))
    return { columns, key: key?.every((name) => name !== undefined) ? key : undefined }
  }
}

const namedFirst =
  (name: string) =>
  (a: Column, b: Column): number =>
    Number(b.name === name) - Number(a.name === name)

function hasOwnFields(item: unknown): item is Fields {
  return isPlain(item) && !('toJSON' in item)
}

/** Rows may have been dropped or repeated, so any row may have the value. */
function isKept(name: string, items: readonly Fields[], rows: readonly Fields[]): boolean {
  const values = new Set(rows.map((row) => row[name]))
  return items.every((item) => name in item && values.has(item[name]))
}

/** Under another name, only a match in every row tells, and not one of nulls alone. */
function isRenamed(
  field: string,
  column: string,
  items: readonly Fields[],
  rows: readonly Fields[],
): boolean {
  const isSame = (item: Fields, index: number): boolean =>
    Object.is(item[field], rows[index]?.[column])
  return items.every(isSame) && items.some((item) => (item[field] ?? null) !== null)
}
