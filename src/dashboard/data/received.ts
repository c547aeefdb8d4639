// What must stay true: the columns are those that the rows have, whatever the list of tables said.

import { type Column, columnsOf, columnsOfRow, hasColumns } from '../model/columns.js'
import { alignDecimals } from '../model/decimals.js'
import type { Question } from '../model/question.js'
import { hiddenKey, readKey } from '../model/reading.js'
import { Series } from '../model/series.js'
import type { Row } from '../model/source.js'
import { RowStore } from './row-store.js'

export class ColumnsChanged extends Error {
  override readonly message = 'The columns have changed. Refresh to see the new ones.'
}

/** The rows of one result so far, for the grid and the chart. */
export class Received {
  readonly store: RowStore
  /** Set by the first row, if it has other columns than the question expects. */
  otherColumns: readonly Column[] | undefined
  /** The hidden ones too. */
  #columns: readonly Column[]
  #series: Series | undefined
  readonly #hidden: Column[]

  constructor(private readonly question: Question) {
    this.store = new RowStore(question.view.live ? (readKey(question) ?? []) : undefined)
    this.#hidden = columnsOf(hiddenKey(question), question.source)
    this.#columns = [...(question.columns ?? []), ...this.#hidden]
  }

  get series(): Series {
    // An update replaces its row, which a series cannot take back.
    if (this.question.view.live) this.#series ??= Series.ofLive(this.#shown, this.store.rows)
    return this.#series ?? new Series([])
  }

  /** The rows of one response's batch, which all have the same columns. */
  add(rows: readonly Row[]): void {
    if (rows.length === 0) return
    const { view, source, isSummary } = this.question
    if (!hasColumns(rows[0], this.#columns)) {
      if (this.store.received > 0) throw new ColumnsChanged()
      this.#columns = columnsOfRow(rows[0], this.#columns)
      this.otherColumns = this.#shown
    }
    // A coded report may have computed its numbers as doubles.
    if (!source.queryable) {
      for (const { name, type, scale, isQuotient } of this.#columns) {
        if (type === 'numeric' && scale === undefined && !isQuotient) alignDecimals(rows, name)
      }
    }
    this.#series = view.live || isSummary ? undefined : (this.#series ?? new Series(this.#shown))
    for (const row of rows) {
      this.store.add(row)
      this.#series?.add(row)
    }
  }

  get #shown(): Column[] {
    return this.#columns.filter((column) => !this.#hidden.includes(column))
  }
}
