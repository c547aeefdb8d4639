interface Entry<Holder, Value> {
  holder: Holder
  value: Value | undefined
}

/**
 * A place for a value on someone else's object, such as a request. An entry of a `WeakMap` would
 * keep all that a short request made alive until a full collection.
 */
export class Slot<Holder extends object, Value> {
  readonly #key = Symbol('rowstream')

  /** A copy or a proxy of the holder does not have its value. */
  get(holder: Holder): Value | undefined {
    const entry = (holder as Record<symbol, Entry<Holder, Value> | undefined>)[this.#key]
    return entry?.holder === holder ? entry.value : undefined
  }

  set(holder: Holder, value: Value | undefined): void {
    const entries = holder as Record<symbol, Entry<Holder, Value>>
    entries[this.#key] = { holder, value }
  }
}
