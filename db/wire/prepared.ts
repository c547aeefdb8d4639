import type pg from 'pg'

const MAX_STATEMENTS = 64

/** The statements that one connection keeps parsed and planned. Names are reused, so forgetting leaks nothing. */
export class PreparedStatements {
  readonly #names = new Map<string, string>()
  #generation = 0

  /** Nothing behind a pooler, where the next transaction may get another backend. A pooler makes up the process id. */
  static async of(client: pg.PoolClient): Promise<PreparedStatements | undefined> {
    const { rows } = await client.query<{ pid: number }>('select pg_catalog.pg_backend_pid() as pid')
    return rows[0].pid === (client as unknown as { processID: number }).processID ? new PreparedStatements() : undefined
  }

  /** The name for `sql`, and whether the backend has it already. */
  claim(sql: string): { name: string; parsed: boolean } {
    const known = this.#names.get(sql)
    if (known) return { name: known, parsed: true }
    if (this.#names.size === MAX_STATEMENTS) this.forget()
    const name = `rowstream_${this.#names.size}`
    this.#names.set(sql, name)
    return { name, parsed: false }
  }

  /** Forgets all that was prepared before the cache of the catalog reached this generation. */
  keepUpWith(generation: number): void {
    if (generation !== this.#generation) this.forget()
    this.#generation = generation
  }

  forget(): void {
    this.#names.clear()
  }
}
