import { LRUCache } from 'lru-cache'

const FRESH_MS = 2000

/** A `FreshCache`, or a section of one. */
export type Cache = Pick<FreshCache, 'find' | 'get' | 'derive' | 'clear'>

interface Entry {
  value: object
  since: number
}

/** Remembers for a moment what the database said about its own structure. */
export class FreshCache {
  /** How often it has been cleared. */
  generation = 0
  readonly #entries: LRUCache<string, Entry>
  /** For each `derive` under way: when the oldest entry that has been used meanwhile was made. */
  readonly #derivations = new Set<{ since: number }>()

  constructor(private readonly freshMs = FRESH_MS) {
    this.#entries = new LRUCache({
      max: 1000,
      maxSize: 2_000_000,
      sizeCalculation: (_value, key) => key.length,
    })
  }

  find<T extends object>(key: string): T | undefined {
    const entry = this.#entries.get(key)
    if (!entry || performance.now() - entry.since > this.freshMs) return undefined
    for (const derivation of this.#derivations) {
      derivation.since = Math.min(derivation.since, entry.since)
    }
    return entry.value as T
  }

  /**
   * Only results are shared. A look-up under way belongs to one request, and ends if that request
   * does.
   */
  async get<T extends object>(
    key: string,
    load: () => Promise<T>,
    isLasting?: (value: T) => boolean,
  ): Promise<T> {
    return this.find<T>(key) ?? this.#load(key, load, isLasting)
  }

  /** Makes an entry out of others. It lasts no longer than they do. */
  async derive<T extends object>(
    key: string,
    make: () => Promise<T>,
    isLasting: (value: T) => boolean,
  ): Promise<T> {
    const derivation = { since: performance.now() }
    this.#derivations.add(derivation)
    try {
      return await this.#load(key, make, isLasting, derivation)
    } finally {
      this.#derivations.delete(derivation)
    }
  }

  async #load<T extends object>(
    key: string,
    load: () => Promise<T>,
    isLasting?: (value: T) => boolean,
    derivation?: { since: number },
  ): Promise<T> {
    const { generation } = this
    const value = await load()
    // What was loaded across a `clear` may be of the time before it.
    if (generation === this.generation && (isLasting?.(value) ?? true)) {
      this.#entries.set(key, { value, since: derivation?.since ?? performance.now() })
    }
    return value
  }

  /** Shares no entry with any other section. To clear it clears the whole cache. */
  section(name: string): Cache {
    const own = (key: string): string => `section ${name}\0${key}`
    return {
      find: (key) => this.find(own(key)),
      get: (key, load, isLasting) => this.get(own(key), load, isLasting),
      derive: (key, make, isLasting) => this.derive(own(key), make, isLasting),
      clear: () => this.clear(),
    }
  }

  clear(): void {
    this.generation++
    this.#entries.clear()
  }
}
