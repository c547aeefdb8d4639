import type { ComponentChildren, VNode } from 'preact'
import { describeError } from '../../data/api.js'
import { readRows } from '../../data/read-batches.js'
import { cellText, indented } from '../../model/cell-text.js'
import { type Column, columnsOf } from '../../model/columns.js'
import type { Question } from '../../model/question.js'
import { relatedHash, relationLabel, rowViewOf } from '../../model/related.js'
import { parseSelect } from '../../model/select.js'
import type { Row } from '../../model/source.js'
import { requestOf } from '../../view.js'
import { Dialog } from '../controls/dialog.js'
import { useAnswer } from '../use-answer.js'

interface Props {
  question: Question
  title: string
  columns: readonly Column[]
  row: Row | undefined
  onClose(): void
  children?: ComponentChildren
}

/** One row, with every value in full, and links to the rows that it is related to. */
export function RowPanel({ question, title, columns, row, onClose, children }: Props): VNode {
  const links = question.source.relationships.flatMap((relationship) => {
    const href = row && relatedHash(question, relationship, columns, row)
    if (!href) return []
    return (
      <a class="button" href={href}>
        {relationship.table} <small>{relationLabel(question.source, relationship)}</small>
      </a>
    )
  })
  return (
    <Dialog title={title} class="panel" onClose={onClose}>
      {children}
      {links.length > 0 && (
        <div class="actions" role="group" aria-label="Related rows">
          {links}
        </div>
      )}
      {row && (
        <dl>
          {columns.map((column) => (
            <div>
              <dt>
                {column.name} <small>{column.type}</small>
                {column.description && <p class="hint">{column.description}</p>}
              </dt>
              <dd class={row[column.name] === null ? 'null' : ''}>
                {fullText(row[column.name], column)}
              </dd>
            </div>
          ))}
        </dl>
      )}
    </Dialog>
  )
}

/** The row that the URL names, with all of its table's columns. */
export function KeyedRow({ question, onClose }: Pick<Props, 'question' | 'onClose'>): VNode {
  const { source, view } = question
  const rowView = rowViewOf(question)
  const { value: row, error } = useAnswer(
    async (signal) => (rowView && (await readRows(requestOf(rowView), signal)).at(0)) ?? null,
    view.row,
  )
  return (
    <RowPanel
      question={question}
      title={`${source.name} ${rowView?.filters.map(({ value }) => value).join(', ') ?? ''}`}
      columns={columnsOf(parseSelect('*', source) ?? [], source)}
      row={row ?? undefined}
      onClose={onClose}
    >
      {error && <p class="error">{describeError(error)}</p>}
      {row === null && <p class="notice">There is no such row.</p>}
    </RowPanel>
  )
}

function fullText(value: unknown, column: Column): string {
  const text = cellText(value, column)
  return typeof value === 'object' && column.kind !== 'number' ? indented(text) : text
}
