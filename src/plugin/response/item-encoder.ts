import { RowstreamError, shown } from '../../../core/errors.js'
import { isJsonNumber } from '../../../core/json/exact-number.js'
import { members } from '../../../core/json/scan.js'
import {
  asciiJson,
  stringifyExact,
  UnwritableValue,
  within,
} from '../../../core/json/stringify-exact.js'
import { csvCell } from '../../formats/csv.js'
import type { Format } from '../../formats/format.js'
import { eventText, NO_POSITION, sse } from '../../formats/sse.js'
import type { ItemSerializer } from '../schema/item-serializer.js'
import { SseEvent } from './sse-event.js'

interface ItemOptions {
  format: Format
  serializer: ItemSerializer
  guard: boolean
  /** The fields of an item that make up its SSE id. */
  key?: readonly string[]
  /** Rows of a query that have no key must not be resumed, and their ids say so. */
  fromDatabase: boolean
  /** CSV's columns, if they are known before the first item. */
  names?: readonly string[]
}

/** Turns the items of one stream into text, each with its framing. */
export class ItemEncoder {
  #names: readonly string[] | undefined
  #key: { shown: readonly string[] | undefined } | undefined
  #count = 0

  constructor(private readonly options: ItemOptions) {}

  /** CSV's columns. Without a schema the first item decides them. */
  get names(): readonly string[] | undefined {
    return this.#names ?? this.options.serializer.fields ?? this.options.names
  }

  /** The key, unless the schema hides a part of it. Not to be read before the first item, which settles the schema. */
  get key(): readonly string[] | undefined {
    const { key, serializer } = this.options
    this.#key ??= {
      shown: key?.every((name) => serializer.fields?.includes(name) ?? true) ? key : undefined,
    }
    return this.#key.shown
  }

  /** Gives '' for an item that has no place in the format. */
  encode(item: unknown): string {
    const { format, serializer } = this.options
    this.#count++
    try {
      if (format === sse) return this.#event(item)
      if (item instanceof SseEvent && (item = item.fields.data) === undefined) return ''
      const json = serializer.write(item)
      return format.notation === 'csv'
        ? this.#csvLine(json) + format.after
        : format.separator + format.before + json + format.after
    } catch (error) {
      throw explainUnwritable(error, `item ${this.#count}`)
    }
  }

  #event(item: unknown): string {
    const { serializer } = this.options
    if (item instanceof SseEvent) {
      // A named event is no item of the stream's schema.
      const { event, id, retry, data } = item.fields
      const write = !event || event === 'message' ? serializer.write : stringifyExact
      return eventText({
        event,
        id: id?.toString(),
        retry,
        data: typeof data === 'string' || data === undefined ? data : write(data),
      })
    }
    if (typeof item === 'string') return eventText({ data: item })
    const data = serializer.write(item)
    return eventText({ id: this.#id(item as Record<string, unknown>, data), data })
  }

  #id(item: Record<string, unknown>, json: string): string | undefined {
    const { key } = this
    const { serializer, fromDatabase } = this.options
    if (!key) return fromDatabase ? NO_POSITION : undefined
    if (!serializer.suitsWire && !serializer.fields) {
      // Only what was written tells whether such a schema hides the key.
      const written = new Map(json[0] === '{' ? members(json) : [])
      if (!key.every((name) => written.has(name))) return NO_POSITION
    }
    return asciiJson(stringifyExact(key.map((name) => item[name])))
  }

  #csvLine(json: string): string {
    const fields = new Map(
      json[0] === '{' ? (members(json) as Iterable<[string, string]>) : [['value', json]],
    )
    const names = this.names ?? [...fields.keys()]
    this.#names = names
    for (const name of fields.keys()) {
      if (!names.includes(name))
        throw within(
          name,
          new UnwritableValue('is not among the CSV columns, which the first item set'),
        )
    }
    return names
      .map((name) => {
        const value = fields.get(name) ?? 'null'
        const text = value[0] === '"' ? (JSON.parse(value) as string) : value
        // `pg` gives `bigint` and `numeric` as strings, and a negative number is no formula.
        return value === 'null' ? '' : csvCell(text, this.options.guard && !isJsonNumber(text))
      })
      .join(',')
  }
}

/** Names the field that could not be written. Other errors pass unchanged. */
export function explainUnwritable(error: unknown, what: string): unknown {
  if (!(error instanceof UnwritableValue)) return error
  const subject =
    error.path.length > 0
      ? `The field ${shown(error.path.join('.'))} of ${what}`
      : `The value of ${what}`
  const explained = new RowstreamError('BAD_ITEM', `${subject} ${error.message}.`)
  return error.cause === undefined ? explained : Object.assign(explained, { cause: error.cause })
}
