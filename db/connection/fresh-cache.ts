import { LRUCache } from 'lru-cache'

const FRESH_MS = 2000

/** A `FreshCache`, or a section of one. */
export type Cache = Pick<FreshCache, 'get' | 'countUse' | 'clear'>

/** Remembers for a moment what the database said about its own structure. */
export class FreshCache {
  /** How often it has been cleared. */
  generation = 0
  readonly #entries: LRUCache<string, object>

  constructor(freshMs = FRESH_MS) {
    this.#entries = new LRUCache({
      max: 1000,
      maxSize: 2_000_000,
      sizeCalculation: (_value, key) => key.length,
      ttl: freshMs,
      ttlResolution: 0,
    })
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
    const known = this.#entries.get(key)
    if (known) return known as T
    const { generation } = this
    const value = await load()
    // What was loaded across a `clear` may be of the time before it.
    if (generation === this.generation && (isLasting?.(value) ?? true)) {
      this.#entries.set(key, value)
    }
    return value
  }

  /** Counts one more use of something, and gives how many there have been of late. */
  countUse(key: string): number {
    const uses = this.#entries.get(`uses ${key}`) as { count: number } | undefined
    if (uses) return ++uses.count
    this.#entries.set(`uses ${key}`, { count: 1 })
    return 1
  }

  /** Shares no entry with any other section. To clear it clears the whole cache. */
  section(name: string): Cache {
    const own = (key: string): string => `section ${name}\0${key}`
    return {
      get: (key, load, isLasting) => this.get(own(key), load, isLasting),
      countUse: (key) => this.countUse(own(key)),
      clear: () => this.clear(),
    }
  }

  clear(): void {
    this.generation++
    this.#entries.clear()
  }
}
