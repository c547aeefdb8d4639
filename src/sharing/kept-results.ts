// The results that `_max_age` may be answered with. They lie in the store that watches use too.
//
// What must stay true: a result is given only if its query began no longer ago than the request
// allows, and the database has been asked within the last second whether its caller may have it.

import { hasCode } from '../../core/errors.js'
import { resultStore, type Storable } from '../../core/rows/result-store.js'
import type { ReadingFacts } from '../../core/rows/row-source.js'
import type { Read, Whole } from './gather.js'

/** How long a result is given without asking whether its caller may still have it. */
const TRUSTED_MS = 1000
/** A check that takes longer, as behind a lock, says nothing against the result. */
const CHECK_MS = 1000
/** What an entry takes beside its bytes and its key, roughly. */
const OVERHEAD_BYTES = 2048

export class Kept implements Storable {
  readonly size: number
  readonly whole: Whole
  /** The longest that anybody has allowed for it. */
  maxAgeMs = 0
  #expiry: NodeJS.Timeout | undefined
  #trustedUntil: number
  #checking: Promise<void> | undefined

  constructor(
    private readonly shelf: Map<string, Kept>,
    private readonly key: string,
    whole: Whole,
  ) {
    // A short buffer is a piece of one that Node shares out, and would keep all of that alive.
    const bytes = Buffer.allocUnsafeSlow(whole.chunk.bytes.length)
    whole.chunk.bytes.copy(bytes)
    this.whole = { ...whole, chunk: { ...whole.chunk, bytes } }
    this.size = bytes.length + 2 * key.length + OVERHEAD_BYTES
    this.#trustedUntil = whole.startedAt + TRUSTED_MS
  }

  get ageMs(): number {
    return performance.now() - this.whole.startedAt
  }

  keepFor(maxAgeMs: number): void {
    if (maxAgeMs <= this.maxAgeMs) return
    this.maxAgeMs = maxAgeMs
    clearTimeout(this.#expiry)
    this.#expiry = setTimeout(() => this.discard(), maxAgeMs - this.ageMs).unref()
  }

  /** If it is due: runs the query for no rows, and discards the result if that shows a change. */
  check(read: Read): Promise<void> | undefined {
    if (performance.now() < this.#trustedUntil) return undefined
    this.#checking ??= this.#stillStands(read).then((stands) => {
      if (!stands) this.discard()
      this.#trustedUntil = performance.now() + TRUSTED_MS
      this.#checking = undefined
    })
    return this.#checking
  }

  async #stillStands(read: Read): Promise<boolean> {
    const signal = AbortSignal.timeout(CHECK_MS)
    let columns: string | undefined
    const onOpen = (facts: ReadingFacts): void => {
      columns = describeColumns(facts)
    }
    try {
      for await (const { last } of read({ signal, maxRows: 0, onOpen })) if (last) break
      return columns === describeColumns(this.whole.facts)
    } catch (error) {
      return signal.aborted || hasCode(error, 'DATABASE_BUSY', 'DATABASE_UNAVAILABLE')
    }
  }

  discard(): void {
    this.dropRows()
    resultStore.release(this)
  }

  dropRows(): void {
    clearTimeout(this.#expiry)
    if (this.shelf.get(this.key) === this) this.shelf.delete(this.key)
  }
}

function describeColumns({ columns }: ReadingFacts): string {
  return JSON.stringify(columns.map(({ name, type }) => [name, type?.oid]))
}

export class KeptResults {
  readonly #shelf = new Map<string, Kept>()

  /** One that is young enough. */
  find(key: string, maxAgeMs: number): Kept | undefined {
    const kept = this.#shelf.get(key)
    return kept && kept.ageMs < maxAgeMs ? kept : undefined
  }

  /**
   * Keeps a result if its request allows an age. It takes the place of an older one in any case, so
   * that nobody who has seen it is shown that one again.
   */
  offer(key: string, whole: Whole, maxAgeMs: number, maxBytes: number): void {
    const before = this.#shelf.get(key)
    if (before && before.whole.startedAt >= whole.startedAt) return before.keepFor(maxAgeMs)
    if (!before && maxAgeMs === 0) return
    before?.discard()
    const kept = new Kept(this.#shelf, key, whole)
    if (!resultStore.keep(kept, maxBytes)) return
    this.#shelf.set(key, kept)
    kept.keepFor(Math.max(maxAgeMs, before?.maxAgeMs ?? 0))
  }
}
