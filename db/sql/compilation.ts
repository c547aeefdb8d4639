import type { Weekday } from '../../core/query/tree.js'
import type { Executor } from '../connection/executor.js'
import type { Parameters } from './parameters.js'
import type { Source } from './source.js'

/** What the parts of one query share while they are compiled, however deep they are embedded. */
export class Compilation {
  /** The tables that are embedded, and their junctions. */
  readonly embedded: Source[] = []
  embeds = 0
  /** Whether an embed may have many rows for one. */
  embedsMany = false
  usesComputedColumn = false
  casts = false
  /** Set for long SQL, which JIT would take seconds to compile, and not make faster. */
  withoutJit = false
  weekStart: Weekday | undefined
  /** The text search configurations that filters name. */
  readonly languages: { name: string; label: string }[] = []
  /**
   * Whether something is used that may give another value each time: a computed column, or an
   * embed's sum of floats.
   */
  mayVary = false
  #aliases = 0

  constructor(
    readonly executor: Executor,
    readonly parameters: Parameters,
    readonly signal: AbortSignal | undefined,
  ) {}

  get zone(): string | undefined {
    return this.executor.zone
  }

  /** One that nothing else in the statement has. */
  newAlias(): string {
    this.#aliases++
    return `t${this.#aliases}`
  }
}
