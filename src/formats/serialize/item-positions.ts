// What must stay true: while a stream is offered as resumable, the key fields of each item that it
// has sent are the exact key of a row of its source, in the order's sequence. If the first items
// show that they are not, the stream is sent without that offer. If a later one does, it fails.

import { RowstreamError } from '../../../core/errors.js'
import { members } from '../../../core/json/scan.js'
import { asciiJson, stringifyExact } from '../../../core/json/stringify-exact.js'
import { isSameKeyValue } from '../../../core/rows/same-key-value.js'
import { hiddenKey, type SourceKeys } from '../../../core/rows/source-keys.js'
import { isPlainObject } from '../json/object-bytes.js'
import { NO_POSITION } from '../sse/reader.js'
import { type ItemSchema, NO_SCHEMA } from './item-schema.js'
import type { Caller } from './options.js'

const CHANGED_KEY =
  "This route's items do not carry the exact key of their rows, so it cannot be resumed. Send each " +
  'row as at most one item, name the fields of stream.key in the sequence of orderBy, and let no ' +
  'handler, schema or Kysely plugin change them. Put a changed value in a field of its own.'
const UNCOUNTED_LIMIT =
  "This route's keyset() has a limit, but its rows may not all be sent, so it cannot be resumed. " +
  'Put the limit in the query instead, with its order.'

/** A first page's worth, to show a flaw that not every item has, such as a mask for some values. */
export const ITEMS_BEFORE_OFFER = 100

const WHOLE_NUMBER = /^\d+$/

export interface KeyOrigin {
  /** The fields of an item that make up its position. */
  key?: readonly string[]
  /** If there are none, the handler resumes by itself, and each item is its own source. */
  sources: readonly SourceKeys[]
  /** If the source has a limit, which it lowers by the count in an id. */
  limit?: number
  /** Rows of a query that have no key must not be resumed, and their ids say so. */
  fromDatabase: boolean
}

/** The positions of the items of one stream. */
export class ItemPositions {
  #key: { shown: readonly string[] | undefined } | undefined
  #isOffered = false
  #isExact = true
  #rows: number

  constructor(
    private readonly schema: ItemSchema,
    private readonly origin: KeyOrigin,
    private readonly caller: Caller,
  ) {
    this.#rows = caller.rowsSoFar ?? 0
  }

  /** Whether `check` must see the next item. */
  get isChecking(): boolean {
    const mayDiffer = this.origin.sources.length > 0 || this.schema !== NO_SCHEMA
    return mayDiffer && this.#isExact && this.#shownKey !== undefined
  }

  /** For an item that is about to be sent as `json`. */
  check(item: unknown, json: string): void {
    this.#check(item, this.#valuesIn(json))
  }

  /** For an item that a writer of bytes has written, which transforms nothing. */
  checkBytes(item: unknown, json: () => string): void {
    if (this.#hasNextValue(item)) return
    this.#check(item, this.#valuesOf(item) ?? this.#valuesIn(json()))
  }

  /** The usual key is one field that was not touched, and need not be spelled to be compared. */
  #hasNextValue(item: unknown): boolean {
    const key = this.#shownKey as string[]
    const { sources } = this.origin
    if (this.schema !== NO_SCHEMA || key.length !== 1 || sources.length !== 1) return false
    return isPlainObject(item) && sources[0].takeValue(item[key[0]])
  }

  #check(item: unknown, values: readonly string[] | undefined): void {
    // A handler may send items that are no rows, but a query's row without its key has had it hidden.
    if (values ? this.#areExact(values, item) : !this.origin.fromDatabase) return
    if (this.#isOffered) throw new RowstreamError('BAD_KEYSET', CHANGED_KEY)
    this.#isExact = false
  }

  /** Once the first items are in: the key by which the stream may be resumed, if there is one. */
  offer(): readonly string[] | undefined {
    const { isResumed } = this.caller
    if (!this.#shownKey) {
      if (this.origin.key && isResumed) throw hiddenKey()
      return undefined
    }
    if (!this.#isExact) {
      if (isResumed) throw new RowstreamError('NOT_RESUMABLE', CHANGED_KEY)
      return this.#withdraw(CHANGED_KEY)
    }
    if (!this.origin.sources.every((source) => this.#keepsToLimit(source))) {
      return this.#withdraw(UNCOUNTED_LIMIT)
    }
    this.#isOffered = true
    return this.#shownKey
  }

  /** The id of the event of an item that has been checked. */
  idOf(json: string): string | undefined {
    const { sources, limit, fromDatabase } = this.origin
    if (!this.#shownKey) return fromDatabase ? NO_POSITION : undefined
    const canGoOn = this.#isExact && sources.every((source) => source.limit === undefined)
    const values = canGoOn && this.#valuesIn(json)
    if (!values) return NO_POSITION
    this.#rows++
    return asciiJson(`[${values.join(',')}]`) + (limit === undefined ? '' : `@${this.#rows}`)
  }

  /**
   * The key, unless the schema hides a part of it. Not to be read before the first item, which
   * settles the schema.
   */
  get #shownKey(): readonly string[] | undefined {
    if (!this.#key) {
      const { key } = this.origin
      const isShown = key?.every((name) => this.schema.fields?.includes(name) ?? true)
      this.#key = { shown: isShown ? key : undefined }
    }
    return this.#key.shown
  }

  /** An item that lacks a field of the key has no position. */
  #valuesIn(json: string): string[] | undefined {
    const key = this.#shownKey
    if (!key || json[0] !== '{') return undefined
    const values = new Array<string>(key.length)
    let found = 0
    for (const [name, value] of members(json)) {
      const index = key.indexOf(name as string)
      if (index < 0) continue
      values[index] = value
      if (++found === key.length) return values
    }
    return undefined
  }

  /**
   * The same as `#valuesIn` and much sooner, where that is certain: without a schema, or for whole
   * numbers under a schema that lists its fields.
   */
  #valuesOf(item: unknown): string[] | undefined {
    const { schema } = this
    const isSchemaless = schema === NO_SCHEMA
    if (!isPlainObject(item)) return undefined
    if (!isSchemaless && !schema.fields) return undefined
    const values = []
    for (const name of this.#shownKey as string[]) {
      const value = item[name]
      const isCertain = isSchemaless ? value !== undefined : WHOLE_NUMBER.test(String(value))
      if (!isCertain) return undefined
      values.push(stringifyExact(value))
    }
    return values
  }

  #areExact(values: readonly string[], item: unknown): boolean {
    const { sources } = this.origin
    if (sources.length === 0) {
      return (this.#shownKey as string[]).every((name, index) => {
        const given = (item as Record<string, unknown> | null)?.[name]
        return given === undefined || isSameKeyValue(values[index], stringifyExact(given), true)
      })
    }
    if (sources.some((source) => source.takeNext(values))) return true
    const accepting = sources.filter((source) => source.accepts(values))
    if (accepting.length === 0 || accepting.some((source) => source.take(values))) return true
    // The handler has gone on to rows from elsewhere.
    return this.#isOffered && sources.every(({ hasEnded }) => hasEnded)
  }

  /** A client that resumes lowers the `limit` in its URL by the items that it has had. */
  #keepsToLimit({ limit, hasSkipped }: SourceKeys): boolean {
    if (limit === undefined) return true
    return this.caller.limit === String(limit) && !hasSkipped
  }

  #withdraw(reason: string): undefined {
    this.caller.warn(reason)
    this.#key = { shown: undefined }
    return undefined
  }
}
