// COPY is the fast way in, but it takes one list of columns, and a listed column cannot fall back
// to its default. So when a record has other fields than the COPY under way, that one ends and
// another starts. Whichever way a record goes, the table must get what an INSERT of it would give.
import { once } from 'node:events'
import type pg from 'pg'
import copyStreams from 'pg-copy-streams'
import type { Table } from '../catalog/tables.js'
import { setLocal } from '../connection/local-settings.js'
import type { Lease } from '../connection/pool.js'
import { roundTrip } from '../connection/round-trip.js'
import { LIFT_TIMEOUT, statementTimedOut } from '../connection/statement-timeout.js'
import { columnList, givenColumns, insertSql } from './insert-sql.js'
import { inSlices } from './long-text.js'
import type { Values } from './record-reader.js'
import { insertRefusal, Refusal } from './refusal.js'
import type { WriteFacts } from './write-facts.js'

/** Records whose fields keep changing are cheaper to insert than to start a COPY for. */
const MAX_COPIES = 16
/** The backslash is first, since the others bring their own. */
const COPY_ESCAPES = Object.entries({ '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' })
const NEEDS_ESCAPE = /[\\\t\n\r]/
const COPY_NULL = '\\N'

function copyCell(value: Values[number]): string {
  if (value === undefined || value === null) return COPY_NULL
  return NEEDS_ESCAPE.test(value) ? inSlices(value, escapedForCopy) : value
}

function escapedForCopy(text: string): string {
  for (const [mark, escape] of COPY_ESCAPES) {
    if (text.includes(mark)) text = text.split(mark).join(escape)
  }
  return text
}

interface Copy {
  stream: copyStreams.CopyStreamQuery
  /** The columns that it takes, and the others. */
  listed: number[]
  unlisted: number[]
}

/**
 * Writes records in order: by COPY where that gives each absent field its default, and otherwise by
 * pipelined INSERTs.
 */
export class RowWriter {
  inserted = 0
  /** Aborts with a `Refusal` as soon as a COPY fails, even while no record is being written. */
  readonly failed: AbortSignal
  readonly #failure = new AbortController()
  #records = 0
  #copy: Copy | undefined
  #copiesLeft: number

  /**
   * `timeoutMs` is the transaction's `statement_timeout`. A COPY goes at the upload's pace, so
   * there it limits each wait for the database.
   */
  constructor(
    private readonly lease: Lease,
    private readonly table: Table,
    { hasRules }: WriteFacts,
    private readonly signal: AbortSignal,
    private readonly timeoutMs: number,
  ) {
    this.failed = this.#failure.signal
    // COPY is not allowed under row-level security, cannot see through a view, and ignores rules.
    const mayCopy = !table.rowSecurity && table.kind.endsWith('table') && !hasRules
    this.#copiesLeft = mayCopy ? MAX_COPIES : 0
  }

  async write(records: Values[]): Promise<void> {
    let at = 0
    while (at < records.length) {
      let text = ''
      const first = at
      for (; at < records.length; at++) {
        const line = this.#copyLine(records[at])
        if (line === undefined) break
        text += line
      }
      this.#records += at - first
      if (text !== '') await this.#send((stream, done) => stream.write(text, done))
      if (at === records.length) return
      const previous = this.#copy?.listed ?? []
      await this.end()
      const started = await this.#startCopy(records[at], previous)
      if (!started) return this.#insert(records.slice(at))
    }
  }

  /** Waits until all that was written is in the table. */
  async end(): Promise<void> {
    if (!this.#copy) return
    await this.#send((stream, done) => stream.end(done))
    this.inserted += this.#copy.stream.rowCount
    this.#copy = undefined
    await this.#changeTimeout(setLocal('statement_timeout', `'${this.timeoutMs}'`))
  }

  async #changeTimeout(changeSql: string): Promise<void> {
    if (this.timeoutMs > 0) {
      await roundTrip(this.lease, [{ sql: `select ${changeSql}` }], {
        signal: this.signal,
        timeoutMs: 0,
      })
    }
  }

  /** Nothing if the record does not fit the COPY under way. */
  #copyLine(values: Values): string | undefined {
    if (!this.#copy) return undefined
    const { listed, unlisted } = this.#copy
    for (const index of unlisted) if (values[index] !== undefined) return undefined
    let line = ''
    for (let nth = 0; nth < listed.length; nth++) {
      const value = values[listed[nth]]
      if (value === undefined && this.table.columns[listed[nth]].hasDefault) return undefined
      const cell = copyCell(value)
      line = nth === 0 ? cell : `${line}\t${cell}`
    }
    return `${line}\n`
  }

  async #startCopy(values: Values, previous: number[]): Promise<boolean> {
    const { columns, sql } = this.table
    const takes = (index: number): boolean =>
      values[index] !== undefined || (previous.includes(index) && !columns[index].hasDefault)
    const listed = [...columns.keys()].filter(takes)
    if (listed.length === 0 || this.#copiesLeft === 0) return false
    this.#copiesLeft--
    await this.#changeTimeout(LIFT_TIMEOUT)
    const ending = this.lease.endedBy()
    if (ending) throw new Refusal(ending)
    const before = this.#records
    const stream = this.lease.client.query(
      copyStreams.from(`copy ${sql} (${columnList(this.table, listed)}) from stdin`),
    )
    stream.on('error', (error) => this.#failure.abort(this.#copyRefusal(error, before)))
    this.#copy = { stream, listed, unlisted: [...columns.keys()].filter((index) => !takes(index)) }
    return true
  }

  /** The stream never calls back after an error, and must not be touched again. */
  async #send(start: (stream: Copy['stream'], done: () => void) => void): Promise<void> {
    const over = new AbortController()
    const signals = [this.signal, this.failed]
    for (const signal of signals) signal.throwIfAborted()
    const giveUp = (): void => this.#failure.abort(statementTimedOut(this.timeoutMs))
    const timer = this.timeoutMs > 0 ? setTimeout(giveUp, this.timeoutMs) : undefined
    const sent = new Promise<void>((done) => start((this.#copy as Copy).stream, done))
    const aborts = signals.map((signal) => once(signal, 'abort', { signal: over.signal }))
    try {
      await this.lease.watched.during(Promise.race([sent, ...aborts]))
    } finally {
      clearTimeout(timer)
      over.abort(null)
    }
    for (const signal of signals) signal.throwIfAborted()
  }

  /**
   * The last line of an error's context is like `COPY orders, line 3, column total: "x"`, in the
   * server's language.
   */
  #copyRefusal(error: Error, before: number): Refusal {
    const lead = `COPY ${this.table.name}, `
    const where = `\n${(error as pg.DatabaseError).where ?? ''}`
    const start = where.indexOf(`\n${lead}`)
    if (start < 0) return new Refusal(error)
    const [, line, rest = ''] = /^\D*(\d+)(.*)/s.exec(where.slice(start + 1 + lead.length)) ?? []
    const fromColumnName = rest.startsWith(',') ? rest.replace(/^, \S+ /, '') : ''
    const column = this.table.columns.find(({ name }) => fromColumnName.startsWith(`${name}:`))
    return new Refusal(error, line ? before + Number(line) : undefined, column?.name)
  }

  async #insert(records: Values[]): Promise<void> {
    const before = this.#records
    const lists = records.map(givenColumns)
    const texts = new Map<string, string>()
    const onComplete = (tag: string): void => {
      this.#records++
      this.inserted += Number(tag.slice(tag.lastIndexOf(' ')))
    }
    const statements = lists.map((listed, nth) => {
      const key = listed.join()
      if (!texts.has(key)) texts.set(key, insertSql(this.table, listed))
      return {
        sql: texts.get(key) as string,
        values: listed.map((index) => records[nth][index] as string | null),
        onComplete,
      }
    })
    try {
      await roundTrip(this.lease, statements, { signal: this.signal, timeoutMs: 0 })
    } catch (error) {
      throw insertRefusal(error, this.table, records[this.#records - before], this.#records + 1)
    }
  }
}
