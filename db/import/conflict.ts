import { RowstreamError, shown } from '../../core/errors.js'
import { identifier } from '../catalog/identifier.js'
import type { Table } from '../catalog/tables.js'
import type { ConflictFacts, UniqueIndex } from './conflict-facts.js'
import { matchName } from './match-name.js'
import type { WriteFacts } from './write-facts.js'

export const RESOLUTIONS = ['merge-duplicates', 'ignore-duplicates'] as const

/** What to do with a record whose key is in the table already. */
export interface ConflictOptions {
  resolution: (typeof RESOLUTIONS)[number]
  /** By default, the primary key. */
  key: string[] | undefined
}

/** The `ON CONFLICT` clauses of one import. */
export class Conflict {
  /** Columns that a merge would have set, but that no UPDATE may. */
  readonly keptColumns = new Set<string>()
  /** By their indexes among the table's columns. */
  readonly key: number[]
  /** Set if the key is that of a partial index. */
  readonly predicate: string | undefined
  readonly predicateColumns: number[]
  readonly #key: string[]

  /** A merge sets the columns in `reset` to their defaults where a record lacks them. */
  constructor(
    private readonly table: Table,
    private readonly facts: WriteFacts & ConflictFacts,
    private readonly options: ConflictOptions,
    private readonly reset: readonly number[],
  ) {
    const names = table.columns.map(({ name }) => name)
    this.#key = (options.key ?? facts.primaryKey).map((wanted) => {
      const name = matchName(wanted, names)
      if (name !== undefined) return name
      throw new RowstreamError(
        'UNKNOWN_COLUMN',
        `In on_conflict: ${shown(table.name)} has no column ${shown(wanted)}.`,
      )
    })
    if (this.#key.length === 0) {
      throw new RowstreamError(
        'BAD_QUERY',
        `${shown(table.name)} has no primary key to tell duplicates by.`,
        { hint: 'Name the columns of a unique key with on_conflict.' },
      )
    }
    const partial = partialIndexOn(this.#key, facts.indexes)
    this.key = this.#key.map((name) => names.indexOf(name))
    this.predicate = partial?.predicate ?? undefined
    this.predicateColumns = (partial?.reads ?? []).map((name) => names.indexOf(name))
  }

  /** Whether a record that has the `given` columns changes the row that it conflicts with. */
  updates(given: readonly number[]): boolean {
    return this.#updated(given).length > 0
  }

  /** The columns that such a record must borrow from its row, as merge-sql.ts explains. */
  borrowed(given: readonly number[]): number[] {
    if (!this.key.every((index) => given.includes(index))) return []
    const { needed, borrowable } = this.facts
    const lacking = (names: readonly string[]): number[] =>
      names
        .map((name) => this.table.columns.findIndex((column) => column.name === name))
        .filter((index) => !given.includes(index) && !this.reset.includes(index))
    const ofPredicate = lacking(borrowable).filter((index) => this.predicateColumns.includes(index))
    return [...new Set([...lacking(needed), ...ofPredicate])]
  }

  /** For records that have the `given` columns. `condition` is run once for each row to update. */
  clause(given: readonly number[], condition: string): string {
    const where = this.predicate ? ` where ${this.predicate}` : ''
    const target = `on conflict (${this.#key.map(identifier).join(', ')})${where}`
    const updated = this.#updated(given)
    if (updated.length === 0) return `${target} do nothing`
    const assignments = updated.map(identifier).map((name) => `${name} = excluded.${name}`)
    return `${target} do update set ${assignments.join(', ')} where ${condition}`
  }

  #updated(given: readonly number[]): string[] {
    if (this.options.resolution !== 'merge-duplicates') return []
    const { fixedColumns } = this.facts
    const names = [...new Set([...given, ...this.reset])]
      .map((index) => this.table.columns[index].name)
      .filter((name) => !this.#key.includes(name))
    for (const name of fixedColumns) if (names.includes(name)) this.keptColumns.add(name)
    return names.filter((name) => !fixedColumns.includes(name))
  }
}

/** The index to name by its predicate, if no index of all rows has this key. */
function partialIndexOn(key: string[], indexes: readonly UniqueIndex[]): UniqueIndex | undefined {
  const matching = indexes.filter(
    ({ columns }) =>
      columns.every((name) => key.includes(name)) && key.every((name) => columns.includes(name)),
  )
  if (matching.some(({ predicate, isTemporal }) => !predicate && !isTemporal)) return undefined
  const columns = `(${key.join(', ')})`
  if (matching.some(({ isTemporal }) => isTemporal)) {
    throw new RowstreamError(
      'NOT_SUPPORTED',
      `The key ${columns} is WITHOUT OVERLAPS, and PostgreSQL cannot tell duplicates by such a key.`,
      { hint: 'Name the columns of a plain unique key with on_conflict.' },
    )
  }
  if (new Set(matching.map(({ predicate }) => predicate)).size <= 1) return matching.at(0)
  throw new RowstreamError(
    'NOT_SUPPORTED',
    `Several partial unique indexes have the key ${columns}, so a record could match several rows.`,
  )
}
