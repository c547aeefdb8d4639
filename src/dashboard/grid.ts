import type { ListedColumn } from '../../routes/listings.js'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { byId, element } from './dom.js'
import type { Row } from './row-store.js'
import { isNumeric, isTemporal, spelled } from './view.js'

const ROW_HEIGHT = 32
const SPARE_ROWS = 6
const MAX_CELL_LENGTH = 500
/** What a character and a cell's padding take up. */
const CHARACTER_PX = 7.9
const PADDING_PX = 28
const MAX_TEXT_WIDTH = 420
/** The most that `toFixed` takes. */
const MAX_FIXED_PLACES = 100

type OnSort = (order: string | null) => void

/** A table of which only the rows in sight exist. */
export class Grid {
  readonly #root = byId('grid')
  readonly #head = element('div', { role: 'row', className: 'row head' })
  readonly #body = element('div', { role: 'rowgroup', className: 'body' })
  readonly #empty = element('p', { className: 'empty' })
  #columns: readonly ListedColumn[] = []
  #widths: number[] = []
  #rows: readonly Row[] = []
  #drawn: readonly Row[] = []

  constructor() {
    this.#root.append(this.#head, this.#body, this.#empty)
    this.#root.addEventListener('scroll', () => this.#draw(), { passive: true })
    new ResizeObserver(() => this.#draw()).observe(this.#root)
  }

  /** Without `onSort`, the columns cannot be sorted. */
  reset(columns: readonly ListedColumn[], order: string | null, onSort?: OnSort): void {
    const focused = [...this.#head.querySelectorAll('button')].indexOf(
      document.activeElement as HTMLButtonElement,
    )
    this.#columns = columns
    this.#widths = columns.map(
      ({ name, type }) => Math.max(name.length + 2, type.length * 0.8) * CHARACTER_PX + PADDING_PX,
    )
    this.#head.replaceChildren(...columns.map((column) => columnHeader(column, order, onSort)))
    this.#head.querySelectorAll('button')[focused]?.focus()
    this.#root.scrollTop = 0
    // No row is this one, so the next draw is not skipped.
    this.#drawn = [{}]
  }

  /** `message` stands in for the rows if there are none. */
  show(rows: readonly Row[], message: string): void {
    this.#rows = rows
    this.#empty.textContent = message
    this.#empty.hidden = rows.length > 0
    this.#root.ariaRowCount = String(rows.length + 1)
    this.#body.style.height = `${rows.length * ROW_HEIGHT}px`
    this.#draw()
  }

  #draw(): void {
    const first = Math.max(0, Math.floor(this.#root.scrollTop / ROW_HEIGHT) - SPARE_ROWS)
    const inSight = Math.ceil(this.#root.clientHeight / ROW_HEIGHT)
    const visible = this.#rows.slice(first, first + inSight + 2 * SPARE_ROWS)
    // Drawing the same rows again would drop a selection.
    const unchanged =
      visible.length === this.#drawn.length &&
      visible.every((row, index) => row === this.#drawn[index])
    if (unchanged) return
    this.#drawn = visible
    this.#body.style.paddingTop = `${first * ROW_HEIGHT}px`
    this.#body.replaceChildren(
      ...visible.map((row, index) =>
        element(
          'div',
          { role: 'row', className: 'row', ariaRowIndex: String(first + index + 2) },
          ...this.#columns.map((column, nth) => this.#cell(row, column, nth)),
        ),
      ),
    )
    const widths = this.#widths.map((width) => Math.ceil(width))
    const tracks = widths.map((width) => `minmax(${width}px, ${width}fr)`)
    this.#root.style.setProperty('--columns', tracks.join(' '))
    this.#root.style.setProperty('--width', `${widths.reduce((sum, width) => sum + width, 0)}px`)
  }

  #cell(row: Row, column: ListedColumn, nth: number): HTMLElement {
    const value = row[column.name] ?? null
    const whole = cellText(value, column)
    const text = whole.length > MAX_CELL_LENGTH ? `${whole.slice(0, MAX_CELL_LENGTH)}…` : whole
    const needed = text.length * CHARACTER_PX + PADDING_PX
    // A number with digits cut off would read as another number.
    this.#widths[nth] = Math.max(
      this.#widths[nth],
      isNumeric(column) ? needed : Math.min(needed, MAX_TEXT_WIDTH),
    )
    return element(
      'div',
      {
        role: 'cell',
        className: `${isNumeric(column) ? 'number' : ''} ${value === null ? 'null' : ''}`,
        title: needed > MAX_TEXT_WIDTH ? text : '',
      },
      text,
    )
  }
}

/** How `order` sorts a column, and the order that a click asks for: up, then down, then none. */
function sortingOf(
  name: string,
  order: string | null,
): { arrow: string; ariaSort: string | null; next: string | null } {
  const up = spelled(name)
  const down = `${up}.desc`
  if (order === up) return { arrow: ' ↑', ariaSort: 'ascending', next: down }
  if (order === down) return { arrow: ' ↓', ariaSort: 'descending', next: null }
  return { arrow: '', ariaSort: null, next: up }
}

function columnHeader(column: ListedColumn, order: string | null, onSort?: OnSort): HTMLElement {
  const { arrow, ariaSort, next } = sortingOf(column.name, order)
  const button = element(
    'button',
    { type: 'button', disabled: !onSort, onclick: () => onSort?.(next) },
    element('b', {}, column.name + arrow),
    element('small', {}, column.type),
  )
  const className = isNumeric(column) ? 'number' : ''
  return element('div', { role: 'columnheader', className, ariaSort }, button)
}

function cellText(value: unknown, column: ListedColumn): string {
  if (typeof value === 'string') {
    return isTemporal(column) ? value.replace('T', ' ').replace('+00:00', 'Z') : value
  }
  const text = stringifyExact(value)
  // JSON forgets the zeros of 12.50.
  const scale = Number(/^numeric\(\d+,(\d+)\)$/.exec(column.type)?.[1] ?? 0)
  if (scale > 0 && typeof value === 'number' && text.includes('e-')) {
    return value.toFixed(Math.min(scale, MAX_FIXED_PLACES))
  }
  const [whole, fraction = ''] = text.split('.')
  return scale > 0 && /^-?[\d.]+$/.test(text) ? `${whole}.${fraction.padEnd(scale, '0')}` : text
}
