// A handler, a schema or a plugin may change a row on its way out, and a client resumes by what it
// was sent. So a source notes the exact key of each row that it hands over, and whoever writes the
// items holds them to those.

import { AsyncLocalStorage } from 'node:async_hooks'
import { RowstreamError } from '../errors.js'
import { stringifyExact } from '../json/stringify-exact.js'
import { POSITION_LABEL } from '../query/pairs.js'
import { type Column, holdsMoments } from './row-layout.js'
import { isSameKeyValue } from './same-key-value.js'

/** One column of a key. */
export interface KeyTerm {
  isMoment: boolean
  /** Whether the source would refuse this JSON as a position. */
  refuses(json: string): boolean
}

/** `ParseJSONResultsPlugin` makes an array or object of a text that looks like one. */
export function keyTerm(type: Column['type']): KeyTerm {
  const isText = /^(text|varchar|bpchar|citext)$/.test(type?.name ?? '')
  return { isMoment: holdsMoments(type), refuses: (json) => isText && /^[[{]/.test(json) }
}

/** A caller who could resume by a hidden key could find each of its values by bisection. */
export function hiddenKey(): RowstreamError {
  return new RowstreamError(
    'NOT_RESUMABLE',
    `${POSITION_LABEL} cannot be used on this stream: the output lacks a column of its order or key.`,
  )
}

/** A handler that skips nearly all rows must not fill the memory with their keys. */
const MAX_WAITING_KEYS = 50_000

/** The JSON of each value. A key of one string or integer may be just that, which is quicker. */
export type NotedKey = readonly string[] | string | number

const jsonOf = (key: NotedKey): readonly string[] =>
  typeof key === 'object' ? key : [stringifyExact(key)]

/** The keys of the rows that a source has given and no item has yet stood for. */
export class SourceKeys {
  /** There are none if the source cannot be resumed. */
  terms: readonly KeyTerm[] = []
  hasEnded = false
  /** Whether some row has become no item. */
  hasSkipped = false
  #keys: NotedKey[] = []
  #next = 0

  /** `limit` is given if it counts rows that may not all become items. */
  constructor(readonly limit?: number) {}

  add(keys: readonly NotedKey[]): void {
    const start = Math.max(this.#next, this.#keys.length - MAX_WAITING_KEYS)
    this.#keys = this.#keys.slice(start).concat(keys)
    this.#next = 0
  }

  /** Whether the source would go on from these values. If not, they can lose no rows. */
  accepts(values: readonly string[]): boolean {
    const { terms } = this
    return values.length === terms.length && !terms.some((term, at) => term.refuses(values[at]))
  }

  /** The quickest case of `take`: the very next row, whose key is this one value. */
  takeValue(value: unknown): boolean {
    if (value === undefined || value !== this.#keys[this.#next]) return false
    this.#next++
    return true
  }

  /** A quick case of `take`: the very next row, spelled as it is. */
  takeNext(values: readonly string[]): boolean {
    const key = jsonOf(this.#keys.at(this.#next) ?? [])
    if (key.length !== values.length || key.some((value, at) => value !== values[at])) return false
    this.#next++
    return true
  }

  /** Moves on past the row that has this key. Gives false if no row that is still to come has it. */
  take(values: readonly string[]): boolean {
    const { terms } = this
    for (let index = this.#next; index < this.#keys.length; index++) {
      const key = jsonOf(this.#keys[index])
      const isSame = terms.every(({ isMoment }, at) =>
        isSameKeyValue(values[at], key[at], isMoment),
      )
      if (!isSame) continue
      this.hasSkipped ||= index > this.#next
      this.#next = index + 1
      return true
    }
    return false
  }
}

const current = new AsyncLocalStorage<KeyTrace>()
let openTraces = 0

/**
 * Finds the sources that a handler's generator starts. Before Node 24, this makes every promise of
 * the process slower, so a trace is open only until its stream has its first items.
 */
export class KeyTrace {
  readonly sources: SourceKeys[] = []
  #state: 'unused' | 'open' | 'closed' = 'unused'

  /** Gives a source the place for its keys, if it is being started for a trace. */
  static join(limit: number | undefined): SourceKeys | undefined {
    const trace = current.getStore()
    if (!trace || trace.#state !== 'open') return undefined
    const keys = new SourceKeys(limit)
    trace.sources.push(keys)
    return keys
  }

  get isClosed(): boolean {
    return this.#state === 'closed'
  }

  /** Follows all that `start` leads to. */
  run<T>(start: () => T): T {
    if (this.#state === 'unused') {
      this.#state = 'open'
      openTraces++
    }
    return this.isClosed ? start() : current.run(this, start)
  }

  close(): void {
    if (this.#state === 'open' && --openTraces === 0) current.disable()
    this.#state = 'closed'
  }
}
