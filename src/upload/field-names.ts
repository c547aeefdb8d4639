import { loosely } from '../../db/import/match-name.js'

/** The names that an upload is expected to have, which a file may spell in its own way. */
export class FieldNames {
  readonly #exact: Set<string>
  /** `undefined` where several names are alike. */
  readonly #loose = new Map<string, string | undefined>()

  constructor(readonly all: readonly string[]) {
    this.#exact = new Set(all)
    for (const name of all) {
      const key = loosely(name)
      this.#loose.set(key, this.#loose.has(key) ? undefined : name)
    }
  }

  has(name: string): boolean {
    return this.#exact.has(name)
  }

  /** The one name that is meant, whatever the case, spaces and underscores. */
  match(name: string): string | undefined {
    return this.has(name) ? name : this.#loose.get(loosely(name))
  }
}
