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
}

const MAX_CELL_LENGTH = 200

export function GridRow({ index, row, layout }: Props): VNode {
  return useMemo(
    () => (
      <div role="row" class="row" aria-rowindex={index + 2}>
        <div role="rowheader" class="opener">
          <button type="button" aria-label={`Open row ${index + 1}`} />
        </div>
        {layout.columns.map((_, nth) => cell(row, nth, layout))}
      </div>
    ),
    [index, row, layout],
  )
}

function cell(row: Row, nth: number, { question, columns, frozen, parents }: Layout): VNode {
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
      class={classes.filter(Boolean).join(' ')}
      style={left === undefined ? undefined : { left: `${left}px` }}
    >
      {href ? (
        <a href={href} title={`Show in ${parent.table}`}>
          {text}
        </a>
      ) : (
        text
      )}
    </div>
  )
}
