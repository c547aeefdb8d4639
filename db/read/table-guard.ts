// Pages have no lock between them, and each resolves its names anew. So a read could take a table
// that was emptied, swapped or detached for one that has ended.
//
// What must stay true: a read of several pages ends well only if every relation that it read was,
// for each page, what it had been for the first. So each page has a check in its transaction.

import { RowstreamError } from '../../core/errors.js'
import {
  CHANGED_FINGERPRINTS,
  LOCKED_RELATIONS,
  type RelationState,
  relationStates,
} from '../catalog/relation-states.js'
import type { Table } from '../catalog/tables.js'
import {
  eachRow,
  type Executor,
  failOnRow,
  type RunOptions,
  type TextRow,
} from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { Selection } from '../sql/selection.js'
import { lockTables } from '../sql/table-locks.js'
import { breaksRead, mentions, sqlOf } from './relation-changes.js'

/** The relations of a read as they were when it was planned. Reads may share it. */
export interface Baseline {
  /** By oid, as JSON, which is parsed only if it changes. */
  states: Map<string, string>
  /** Set if the read is of this table alone. Its first read fills `states`. */
  table?: string
  /**
   * The names of the tables in PostgreSQL's plan. Set on the user's connection, whose transaction
   * also holds the locks of its other statements.
   */
  planned?: readonly string[]
  /** If all relations have a fingerprint: a statement that fails if the baseline is stale. */
  fingerprintCheck?: Statement
}

export interface AfterPage {
  hasNewcomers: boolean
  isLast: boolean
}

const PAUSE_MS = 100
const STATES_BY_OID = relationStates('$1::oid[]')
const STATE_BY_NAME = relationStates('array[pg_catalog.to_regclass($1)::oid]')

/** It costs no round trip. */
export function baselineOfTable(executor: Executor, { sql }: Table): Promise<Baseline> {
  const key = `baseline ${executor.role}\0${sql}`
  return executor.cache.get(key, async () => ({ states: new Map(), table: sql }))
}

export async function takeBaseline(
  executor: Executor,
  selection: Selection,
  planned: readonly string[],
  signal?: AbortSignal,
): Promise<Baseline> {
  const baseline: Baseline = { states: new Map() }
  if (!executor.ownsConnection) baseline.planned = planned
  for (const [oid, state] of await survey(executor, lockTables(selection), undefined, { signal })) {
    if (isRead(selection, baseline, state)) baseline.states.set(oid, state)
  }
  return { ...baseline, fingerprintCheck: fingerprintCheck(baseline.states) }
}

/** Every request without a limit runs it, and it is far quicker to plan than a look at the states. */
function fingerprintCheck(states: Map<string, string>): Statement | undefined {
  const fingerprints = [...states].map(([oid, state]) => [
    oid,
    (JSON.parse(state) as RelationState).fingerprint,
  ])
  if (fingerprints.some(([, fingerprint]) => fingerprint === null)) return undefined
  return {
    sql: CHANGED_FINGERPRINTS,
    values: [JSON.stringify(Object.fromEntries(fingerprints))],
    reusable: true,
    sink: failOnRow(tablesChanged),
  }
}

/** Watches the relations of one read. */
export class TableGuard {
  /** The baseline's, until the read meets more relations. */
  #states: Map<string, string>
  /** Partitions and heirs that came during the read: whether each has been looked at. */
  readonly #newcomers = new Map<string, boolean>()
  /** The failure of a page ahead is ignored, but this one must end the read. */
  #failure: RowstreamError | undefined
  #checkedAt = performance.now()
  protected readonly survey = survey

  constructor(
    private readonly executor: Executor,
    private readonly selection: Selection,
    private readonly baseline: Baseline,
  ) {
    this.#states = baseline.states
  }

  /**
   * Statements for the first page that fail if a shared baseline is stale. A read that is unlikely
   * to take a second page does without.
   */
  firstChecks(mayTakePages: boolean): Statement[] {
    const { states, table, fingerprintCheck } = this.baseline
    const isUnfilled = table !== undefined && states.size === 0
    if (!isUnfilled && !(mayTakePages && this.executor.ownsConnection)) return []
    if (fingerprintCheck) return [fingerprintCheck]
    return [
      this.#check((oid, state) => {
        if (states.size === 0) states.set(oid, state)
        else this.#compare(oid, state)
        if (this.#newcomers.size > 0) throw tablesChanged()
      }),
    ]
  }

  /** Statements that vouch for a later page, if they follow it in its transaction. */
  afterRows(): Statement[] {
    return [this.#check((oid, state) => this.#compare(oid, state))]
  }

  /** After a pause they come before the page too, so that another table's rows are not even sent. */
  beforeRows(): Statement[] {
    return performance.now() - this.#checkedAt > PAUSE_MS ? this.afterRows() : []
  }

  /**
   * Makes the row `next`, and takes in the relations that were locked for it. No plan shows those
   * that a function reads, nor the partitions that other values would select.
   */
  async widen(next: Statement, options: RunOptions): Promise<void> {
    const { executor, selection, baseline } = this
    // One that comes while the statement runs is not locked by it.
    const newcomers = [...this.#newcomers.keys()]
    // A page of one row also has all that tie with it.
    const oneRow = { ...next, sql: `select * from (${next.sql}) as next limit 1` }
    const rows = await this.survey(executor, oneRow, [...this.#states.keys()], options)
    const states = new Map(this.#states)
    for (const [oid, state, origin] of rows) {
      if (states.has(oid)) this.#compare(oid, state)
      else if (origin && this.#isNew(oid, state)) this.#fail()
      else if (isRead(selection, baseline, state)) states.set(oid, state)
    }
    this.#states = states
    for (const oid of newcomers) this.#newcomers.set(oid, true)
  }

  /** Throws if the pages so far cannot be vouched for. */
  async afterPage(isLast: boolean, options: RunOptions): Promise<void> {
    if (this.#failure) throw this.#failure
    // A new partition is harmless if the query's filters leave it out, or if it came empty.
    const hasNewcomers = [...this.#newcomers.values()].includes(false)
    if (this.needsSurvey({ hasNewcomers, isLast })) {
      await this.widen(lockTables(this.selection), options)
    }
  }

  protected needsSurvey({ hasNewcomers }: AfterPage): boolean {
    return hasNewcomers
  }

  #check(onState: (oid: string, state: string) => void): Statement {
    const { table } = this.baseline
    const byName = table !== undefined && this.#states.size <= 1
    return {
      sql: byName ? STATE_BY_NAME : STATES_BY_OID,
      values: [byName ? table : `{${[...this.#states.keys()]}}`],
      reusable: true,
      sink: eachRow(([oid, state]) => onState(oid as string, state as string)),
    }
  }

  #compare(oid: string, state: string): void {
    this.#checkedAt = performance.now()
    const known = this.#states.get(oid) ?? this.#fail()
    if (known === state) return
    const [was, is] = [known, state].map((json) => JSON.parse(json) as RelationState)
    if (breaksRead(was, is, this.selection)) this.#fail()
    const children = new Set(was.children)
    for (const child of is.children ?? []) {
      if (!children.has(child) && !this.#newcomers.has(child)) this.#newcomers.set(child, false)
    }
  }

  #isNew(oid: string, state: string): boolean {
    const { parents } = JSON.parse(state) as RelationState
    return [oid, ...Object.keys(parents ?? {})].some((one) => this.#newcomers.has(one))
  }

  #fail(): never {
    this.#failure = tablesChanged()
    throw this.#failure
  }
}

/** The error names no relation, since the caller may not know of those behind a view. */
function tablesChanged(): RowstreamError {
  return new RowstreamError(
    'SCHEMA_CHANGED',
    'A table or view of the query was emptied, rewritten, replaced or altered during the read.',
    { hint: 'Start the read over.' },
  )
}

/** Whether a locked relation is one that the selection reads. */
function isRead(selection: Selection, { planned }: Baseline, state: string): boolean {
  if (!planned) return true
  const { name, file } = JSON.parse(state) as RelationState
  return file === null || planned.includes(name as string) || mentions(sqlOf(selection), name)
}

export type Surveyed = [oid: string, state: string, origin?: string | null]

/** The states of the `known` relations, and after them of the others that `statement` locks. */
async function survey(
  executor: Executor,
  statement: Statement,
  known: readonly string[] | undefined,
  options: RunOptions,
): Promise<Surveyed[]> {
  const rows: TextRow[] = []
  const sql = relationStates(withLocked('$1::oid[]'), { origin: known !== undefined })
  const sink = eachRow((row) => rows.push(row))
  const states = { sql, values: [`{${known ?? ''}}`], reusable: true, sink }
  await executor.run([statement, states], options)
  return rows as Surveyed[]
}

/** SQL for an array of oids, and after them those of the other locked relations. */
export function withLocked(oids: string, condition = ''): string {
  return `${oids} || array(${LOCKED_RELATIONS} and relation <> all (${oids}) ${condition})`
}
