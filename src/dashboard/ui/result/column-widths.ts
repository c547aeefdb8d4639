import { cellText } from '../../model/cell-text.js'
import type { Column } from '../../model/columns.js'
import type { Row } from '../../model/source.js'

/** What a character, a cell's padding and a header's buttons take up. */
const CHARACTER_PX = 7.9
const PADDING_PX = 26
const HEADER_PX = 54
const OPENER_PX = 30
const MAX_TEXT_PX = 360
/** Frozen columns leave at least this share of the grid to the others. */
const UNFROZEN_SHARE = 0.55

/** Columns only grow, so that they hold still while the rows scroll. */
export class ColumnWidths {
  readonly #widths: number[]
  readonly #measured = new WeakSet<Row>()

  constructor(private readonly columns: readonly Column[]) {
    this.#widths = columns.map(({ name, type }) =>
      Math.ceil(Math.max(name.length, type.length * 0.72) * CHARACTER_PX + HEADER_PX),
    )
  }

  fit(rows: readonly Row[]): void {
    for (const row of rows.filter((each) => !this.#measured.has(each))) {
      this.#measured.add(row)
      for (const [nth, column] of this.columns.entries()) {
        const needed = cellText(row[column.name], column).length * CHARACTER_PX + PADDING_PX
        // A number with digits cut off would read as another number.
        const width = column.kind === 'number' ? needed : Math.min(needed, MAX_TEXT_PX)
        this.#widths[nth] = Math.max(this.#widths[nth], Math.ceil(width))
      }
    }
  }

  /** By name, how far from the left edge each column of the key stops, for those that fit. */
  frozen(key: readonly string[], gridWidth: number): Map<string, number> {
    const lefts = new Map<string, number>()
    let left = OPENER_PX
    for (const [nth, { name }] of this.columns.entries()) {
      if (!key.includes(name)) continue
      if (left + this.#widths[nth] > gridWidth * (1 - UNFROZEN_SHARE)) break
      lefts.set(name, left)
      left += this.#widths[nth]
    }
    return lefts
  }

  style(): Record<string, string> {
    return {
      '--columns': [OPENER_PX, ...this.#widths].map((width) => `${width}px`).join(' '),
      '--width': `${this.#widths.reduce((sum, width) => sum + width, OPENER_PX)}px`,
    }
  }
}
