// What must stay true: the whole results that are kept or are being sent, for all watches and
// requests of the process, take no more than one bound. Room is made by dropping the oldest that
// nobody is being sent.

export interface Storable {
  /** In bytes. */
  readonly size: number
  /** Called as it leaves the store. */
  dropRows(): void
}

interface Entry {
  bytes: number
  /** How many readers are being sent it. */
  loans: number
  /** Whether its keeper has let go of it. */
  isReleased: boolean
}

interface StoreLimits {
  maxWatchBytes: number
  maxWatchTotalBytes: number
}

/** The largest result must fit, also in a second format. */
export function storeBytes({ maxWatchBytes, maxWatchTotalBytes }: StoreLimits): number {
  return Math.max(maxWatchTotalBytes, 3 * maxWatchBytes)
}

class ResultStore {
  /** The oldest first. */
  readonly #entries = new Map<Storable, Entry>()
  #bytes = 0

  has(result: Storable): boolean {
    return this.#entries.has(result)
  }

  /** Says whether there was room. If not, the result has lost its rows. */
  keep(result: Storable, maxBytes: number): boolean {
    const entry = { bytes: 0, loans: 0, isReleased: false }
    if (!this.#grow(entry, result.size, maxBytes)) {
      result.dropRows()
      return false
    }
    this.#entries.set(result, entry)
    return true
  }

  /** The result is dropped as soon as nobody is being sent it. */
  release(result: Storable): void {
    const entry = this.#entries.get(result)
    if (!entry) return
    entry.isReleased = true
    if (entry.loans === 0) this.#drop(result, entry)
  }

  /** A result that is kept stays, and counts, until it is given back. */
  lend(result: Storable): void {
    const entry = this.#entries.get(result) as Entry
    entry.loans++
  }

  /** Says whether there was room for a result that is on loan to have a further copy. */
  addCopy(result: Storable, maxBytes: number): boolean {
    return this.#grow(this.#entries.get(result) as Entry, result.size, maxBytes)
  }

  giveBack(result: Storable): void {
    const entry = this.#entries.get(result) as Entry
    entry.loans--
    if (entry.loans === 0 && entry.isReleased) this.#drop(result, entry)
  }

  #grow(entry: Entry, bytes: number, maxBytes: number): boolean {
    for (const [result, other] of this.#entries) {
      if (this.#bytes + bytes <= maxBytes) break
      if (other.loans === 0) this.#drop(result, other)
    }
    if (this.#bytes + bytes > maxBytes) return false
    this.#bytes += bytes
    entry.bytes += bytes
    return true
  }

  #drop(result: Storable, entry: Entry): void {
    this.#entries.delete(result)
    this.#bytes -= entry.bytes
    result.dropRows()
  }
}

export const resultStore = new ResultStore()
