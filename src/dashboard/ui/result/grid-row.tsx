import type { VNode } from 'preact'
import { useMemo } from 'preact/hooks'
import type { ListedRelationship } from '../../../../routes/listings.js'
import { cellText } from '../../model/cell-text.js'
import type { Column } from '../../model/columns.js'
import type { Question } from '../../model/question.js'
import { relatedHash } from '../../model/related.js'
import type { Row } from '../../model/source.js'

export interface Layout {
  question: Question
  columns: readonly Column[]
  /** By name, where each frozen column stops. */
  frozen: ReadonlyMap<string, number>
  /** By column, the foreign key that it links along. */
  parents: readonly (ListedRelationship | undefined)[]
}

interface Props {
  index: number
  row: Row
  layout: Layout
  /** Whether it has been scrolled past. Tab then skips it. */
  isAbove: boolean
}

const MAX_CELL_LENGTH = 200
const SURELY_SHOWN_LENGTH = 20

export function GridRow({ index, row, layout, isAbove }: Props): VNode {
  return useMemo(
    () => (
      <div role="row" class="row" aria-rowindex={index + 2}>
        <div role="rowheader" class="opener">
          <button
            type="button"
            tabIndex={isAbove ? -1 : undefined}
            aria-label={`Open row ${index + 1}`}
          />
        </div>
        {layout.columns.map((_, nth) => cell(row, nth, layout, isAbove))}
      </div>
    ),
    [index, row, layout, isAbove],
  )
}

function cell(
  row: Row,
  nth: number,
  { question, columns, frozen, parents }: Layout,
  isAbove: boolean,
): VNode {
  const column = columns[nth]
  const value = row[column.name] ?? null
  const whole = cellText(value, column)
  const isCut = whole.length > MAX_CELL_LENGTH && column.kind !== 'number'
  const text = isCut ? `${whole.slice(0, MAX_CELL_LENGTH)}…` : whole
  const parent = parents[nth]
  const href = parent && relatedHash(question, parent, columns, row)
  const left = frozen.get(column.name)
  const classes = [column.kind, value === null && 'null', left !== undefined && 'frozen']
  return (
    <div
      role="cell"
      title={text.length > SURELY_SHOWN_LENGTH ? text : undefined}
      class={classes.filter(Boolean).join(' ')}
      style={left === undefined ? undefined : { left: `${left}px` }}
    >
      {href ? (
        <a href={href} tabIndex={isAbove ? -1 : undefined} title={`Show in ${parent.table}`}>
          {text}
        </a>
      ) : (
        text
      )}
    </div>
  )
}
