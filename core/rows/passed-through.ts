// Finds the fields of a transform's items that hold a column of its rows unchanged, by comparing
// the first items with the first rows. Nothing rests on this alone: each item's key is checked as it
// is sent, and a format writes a value as a type only if it fits.

import type { Column } from './row-layout.js'
import type { Batches } from './transforms.js'

type Fields = Record<string, unknown>

/** A transform that drops nearly all rows must not fill the memory with them. */
const MAX_ROWS = 10_000

/** Copies of the rows that a transform was given until its first items. It may change the rows. */
export class RowSample {
  #rows: Fields[] | undefined = []

  async *record(batches: Batches): Batches {
    for await (const rows of batches) {
      this.#rows &&= this.#rows.slice(-MAX_ROWS).concat(rows.map((row) => ({ ...(row as Fields) })))
      yield rows
    }
  }

  /** The columns and the key of the items, given those of the rows. This ends the recording. */
  describe(
    items: readonly unknown[],
    ofRows: { columns: readonly Column[]; key?: readonly string[] },
  ): { columns: Column[]; key: string[] | undefined } {
    const rows = this.#rows ?? []
    this.#rows = undefined
    if (!items.every(hasOwnFields)) return { columns: [], key: undefined }
    const names = [...new Set(items.flatMap((item) => Object.keys(item)))]
    const holds = (field: string, column: string): boolean =>
      field === column ? isKept(field, items, rows) : isRenamed(field, column, items, rows)

    const columns = names.map((name) => {
      const candidates = ofRows.columns.toSorted(namedFirst(name))
      const { type, digits } = candidates.find((column) => holds(name, column.name)) ?? {}
      return { name, type, digits }
    })
    const key = ofRows.key?.map((column) => [column, ...names].find((name) => holds(name, column)))
    const isWhole = items.length > 0 && key?.every((name) => name !== undefined)
    return { columns, key: isWhole ? (key as string[]) : undefined }
  }
}

const namedFirst =
  (name: string) =>
  (a: Column, b: Column): number =>
    Number(b.name === name) - Number(a.name === name)

function hasOwnFields(item: unknown): item is Fields {
  if (typeof item !== 'object' || item === null || 'toJSON' in item) return false
  const prototype: unknown = Object.getPrototypeOf(item)
  return prototype === Object.prototype || prototype === null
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
