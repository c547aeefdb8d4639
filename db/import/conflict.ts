import { RowstreamError, shown } from '../../core/errors.js'
import { identifier } from '../catalog/identifier.js'
import type { Table } from '../catalog/tables.js'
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
  readonly #key: string[]

  /** A merge sets the columns in `reset` to their defaults where a record lacks them. */
  constructor(
    private readonly table: Table,
    private readonly facts: WriteFacts,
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
    if (this.#key.length > 0) return
    throw new RowstreamError(
      'BAD_QUERY',
      `${shown(table.name)} has no primary key to tell duplicates by.`,
      { hint: 'Name the columns of a unique key with on_conflict.' },
    )
  }

  /** For records that have the `given` columns. `condition` is run once for each row to update. */
  clause(given: readonly number[], condition: string): string {
    const target = `on conflict (${this.#key.map(identifier).join(', ')})`
    const updated = this.options.resolution === 'merge-duplicates' ? this.#updated(given) : []
    if (updated.length === 0) return `${target} do nothing`
    const assignments = updated.map(identifier).map((name) => `${name} = excluded.${name}`)
    return `${target} do update set ${assignments.join(', ')} where ${condition}`
  }

  #updated(given: readonly number[]): string[] {
    const { fixedColumns } = this.facts
    const names = [...new Set([...given, ...this.reset])]
      .map((index) => this.table.columns[index].name)
      .filter((name) => !this.#key.includes(name))
    for (const name of fixedColumns) if (names.includes(name)) this.keptColumns.add(name)
    return names.filter((name) => !fixedColumns.includes(name))
  }
}
