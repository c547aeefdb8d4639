import type { VNode } from 'preact'
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks'
import type { Run } from '../../data/run.js'
import type { Column } from '../../model/columns.js'
import { type Question, shownKey } from '../../model/question.js'
import { parentOf } from '../../model/related.js'
import type { Row } from '../../model/source.js'
import type { Go } from '../use-address.js'
import { useSize } from '../use-size.js'
import { ColumnHeader } from './column-header.js'
import { ColumnWidths } from './column-widths.js'
import { GridRow, type Layout } from './grid-row.js'
import { usePlace } from './use-place.js'

interface Props {
  question: Question
  run: Run
  columns: readonly Column[]
  emptyText: string
  go: Go
  onOpen(row: Row): void
}

const ROW_HEIGHT = 32
const SPARE_ROWS = 6
/** A preview reads on when no more than these rows are left to scroll to. */
const ROWS_AHEAD = 40

/** A table of which only the rows in sight exist. */
export function Grid({ question, run, columns, emptyText, go, onOpen }: Props): VNode {
  const root = useRef<HTMLDivElement>(null)
  const size = useSize(root)
  const [top, setTop] = useState(0)
  const { rows } = run.store
  const first = Math.max(0, top - SPARE_ROWS)
  const end = top + Math.ceil(size.height / ROW_HEIGHT) + SPARE_ROWS
  const visible = rows.slice(first, end)

  usePlace(root, run, ROW_HEIGHT)
  useLayoutEffect(() => setTop(0), [run])
  useLayoutEffect(() => {
    if (end + ROWS_AHEAD >= rows.length) run.more()
  })

  const widths = useMemo(
    () => new ColumnWidths(columns),
    [JSON.stringify(columns.map(({ name, type }) => [name, type]))],
  )
  widths.fit(visible)
  const frozen = widths.frozen(shownKey(question) ?? [], size.width)
  const layout = useMemo(
    (): Layout => ({
      question,
      columns,
      frozen,
      parents: columns.map((column) => parentOf(question, column)),
    }),
    [question, columns, [...frozen].join()],
  )

  /** Drawn rows are kept as they are, so they cannot each have a handler that is up to date. */
  const onClick = ({ target }: MouseEvent): void => {
    const clicked = target as HTMLElement
    const index = Number(clicked.closest('.row')?.ariaRowIndex) - 2
    const isSelecting = !clicked.closest('button') && getSelection()?.isCollapsed === false
    if (rows[index] && !clicked.closest('a') && !isSelecting) onOpen(rows[index])
  }

  return (
    <div
      id="grid"
      ref={root}
      class="card"
      role="table"
      tabIndex={0}
      aria-label="Rows"
      aria-rowcount={rows.length + 1}
      aria-busy={run.state === 'loading'}
      style={widths.style()}
      onScroll={({ currentTarget }) => setTop(Math.floor(currentTarget.scrollTop / ROW_HEIGHT))}
    >
      {useMemo(
        () => (
          <div role="row" class="row head" aria-rowindex={1}>
            <div role="columnheader" class="opener" aria-label="Open" />
            {columns.map((column) => (
              <ColumnHeader
                key={column.name}
                question={question}
                column={column}
                left={frozen.get(column.name)}
                go={go}
              />
            ))}
          </div>
        ),
        [layout],
      )}
      <div
        role="rowgroup"
        class="body"
        style={{ height: `${rows.length * ROW_HEIGHT}px`, paddingTop: `${first * ROW_HEIGHT}px` }}
        onClick={onClick}
      >
        {visible.map((row, nth) => (
          <GridRow
            key={first + nth}
            index={first + nth}
            row={row}
            layout={layout}
            isAbove={first + nth < top}
          />
        ))}
      </div>
      {rows.length === 0 && <p class="empty">{emptyText}</p>}
    </div>
  )
}
