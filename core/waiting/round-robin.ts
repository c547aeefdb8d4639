/** One key's items, first come first served. */
interface Lane<Item> {
  /** Lower turns come first. */
  turn: number
  items: Set<Item>
}

/** Shared by all queues, so that the turns of several can be compared. */
let lastTurn = 0

/** A queue in which keys take turns, however many items each has. */
export class RoundRobin<Key, Item> {
  /** In the order of their turns. */
  readonly #lanes = new Map<Key, Lane<Item>>()

  add(key: Key, item: Item): void {
    const lane = this.#lanes.get(key)
    if (lane) lane.items.add(item)
    else this.#lanes.set(key, { turn: ++lastTurn, items: new Set([item]) })
  }

  delete(key: Key, item: Item): void {
    const lane = this.#lanes.get(key)
    lane?.items.delete(item)
    if (lane?.items.size === 0) this.#lanes.delete(key)
  }

  /** The first item of the first key that `mayGo`. Those passed over keep their turns. */
  peek(mayGo: (key: Key) => boolean): { turn: number; item: Item } | undefined {
    for (const [key, { turn, items }] of this.#lanes) {
      if (!mayGo(key)) continue
      const [item] = items
      return { turn, item }
    }
    return undefined
  }

  /** Sends a key to the back. */
  endTurn(key: Key): void {
    const lane = this.#lanes.get(key)
    if (!lane) return
    lane.turn = ++lastTurn
    this.#lanes.delete(key)
    this.#lanes.set(key, lane)
  }
}
