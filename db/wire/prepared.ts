const MAX_STATEMENTS = 64

/**
 * The statements that one connection keeps parsed and planned. Names are reused, so forgetting
 * leaks nothing.
 */
export class PreparedStatements {
  readonly #names = new Map<string, string>()
  #generation = 0

  has(sql: string): boolean {
    return this.#names.has(sql)
  }

  /** The name for `sql`, and whether the backend has it already. */
  claim(sql: string): { name: string; parsed: boolean } {
    const known = this.#names.get(sql)
    if (known) return { name: known, parsed: true }
    const name = `rowstream_${this.#names.size}`
    this.#names.set(sql, name)
    return { name, parsed: false }
  }

  /**
   * Forgets all that was prepared before the cache of the catalog reached this generation, or all
   * if there are too many. That is never done within a pipeline, whose checks must be no newer than
   * the statements that they vouch for.
   */
  keepUpWith(generation: number): void {
    if (generation !== this.#generation || this.#names.size >= MAX_STATEMENTS) this.forget()
    this.#generation = generation
  }

  forget(): void {
    this.#names.clear()
  }
}
