import type { VNode } from 'preact'
import { type Column, withComment } from '../../model/columns.js'
import { newFilter } from '../../model/filter.js'
import { type Order, orderOf, type Question, spellOrder, withItems } from '../../model/question.js'
import { outputName } from '../../model/select.js'
import { withParameters } from '../../view.js'
import { Menu } from '../controls/menu.js'
import type { Go } from '../use-address.js'
import { CommonValues } from './common-values.js'

interface Props {
  question: Question
  column: Column
  /** Where it stops, if it is frozen. */
  left: number | undefined
  go: Go
}

/** How a column is sorted, and what a click asks for: up, then down, then no order. */
function sortingOf(
  name: string,
  order: Order | undefined,
): { arrow: string; ariaSort?: 'ascending' | 'descending'; next?: Order } {
  if (order?.name !== name) return { arrow: '', next: { name, descending: false } }
  if (order.descending) return { arrow: ' ↓', ariaSort: 'descending' }
  return { arrow: ' ↑', ariaSort: 'ascending', next: { name, descending: true } }
}

export function ColumnHeader({ question, column, left, go }: Props): VNode {
  const { source, view, items = [], isSummary } = question
  const { name, type, kind, item } = column
  const { arrow, ariaSort, next } = sortingOf(name, orderOf(view))
  const sort = (): void => {
    const order = next ? spellOrder(next, column.nullable) : null
    go(withParameters(view, { order }))
  }
  const isSortable = column.sortable !== false
  const field = source.queryable && !item?.aggregate && !item?.unit ? item?.field : undefined

  return (
    <div
      role="columnheader"
      class={left === undefined ? kind : `${kind} frozen`}
      style={left === undefined ? undefined : { left: `${left}px` }}
      aria-sort={ariaSort}
      title={withComment(name, column)}
    >
      <button
        type="button"
        class="sort"
        disabled={!source.queryable || view.live || !isSortable}
        onClick={sort}
      >
        <b class={column.description && 'commented'}>{name + arrow}</b> <small>{type}</small>
      </button>
      {field && (
        <Menu label="" name={`More about ${name}`} class="more opens" width={320}>
          {(close) => {
            const goAndClose: Go = (next) => {
              close()
              go(next)
            }
            const addFilter = (): void =>
              goAndClose({ ...view, filters: [...view.filters, newFilter(field, kind)] })
            const others = items.filter((other) => outputName(other) !== name)
            return (
              <>
                {column.description && <p class="hint">{column.description}</p>}
                <div class="actions">
                  <button type="button" onClick={addFilter}>
                    Filter…
                  </button>
                  {!isSummary && others.length > 0 && (
                    <button type="button" onClick={() => goAndClose(withItems(question, others))}>
                      Hide column
                    </button>
                  )}
                </div>
                {isSortable && (
                  <CommonValues question={question} column={column} field={field} go={goAndClose} />
                )}
              </>
            )
          }}
        </Menu>
      )}
    </div>
  )
}
