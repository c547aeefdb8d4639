import { RowstreamError, shown } from '../../db/errors.js'
import { isJsonNumber } from '../../json/exact-number.js'
import { members } from '../../json/scan.js'
import { asciiJson, stringifyExact, UnwritableValue, within } from '../../json/stringify-exact.js'
import { csvCell } from '../formats/csv.js'
import type { Format } from '../formats/format.js'
import { eventText, NO_POSITION, sse } from '../formats/sse.js'
import type { ItemSerializer } from './item-serializer.js'
import { SseEvent } from './sse-event.js'

interface ItemOptions {
  format: Format
  serializer: ItemSerializer
  guard: boolean
  /** The fields of an item that make up its SSE id; `null` for rows that have none and must not be resumed. */
  key?: readonly string[] | null
  /** CSV's columns, if they are known before the first item. */
  names?: readonly string[]
}

/** Turns the items of one stream into text, each with its framing. */
export class ItemEncoder {
  /** CSV's columns. Without a schema the first item decides them. */
  names: readonly string[] | undefined
  #count = 0

  constructor(private readonly options: ItemOptions) {
    this.names = options.serializer.fields ?? options.names
  }

  /** Gives '' for an item that has no place in the format. */
  encode(item: unknown): string {
    const { format, serializer } = this.options
    this.#count++
    try {
      if (format === sse) return this.#event(item)
      if (item instanceof SseEvent && (item = item.fields.data) === undefined) return ''
      const json = serializer.write(item)
      return format.notation === 'csv' ? this.#csvLine(json) + format.after : format.separator + format.before + json + format.after
    } catch (error) {
      throw explainUnwritable(error, `item ${this.#count}`)
    }
  }

  #event(item: unknown): string {
    const { serializer, key } = this.options
    if (item instanceof SseEvent) {
      // A named event is no item of the stream's schema.
      const { event, id, retry, data } = item.fields
      const write = event === undefined ? serializer.write : stringifyExact
      return eventText({ event, id: id?.toString(), retry, data: typeof data === 'string' || data === undefined ? data : write(data) })
    }
    if (typeof item === 'string') return eventText({ data: item })
    const id = key === null ? NO_POSITION : key && asciiJson(stringifyExact(key.map((name) => (item as Record<string, unknown>)[name])))
    return eventText({ id, data: serializer.write(item) })
  }

  #csvLine(json: string): string {
    const fields = new Map(json[0] === '{' ? (members(json) as Iterable<[string, string]>) : [['value', json]])
    const names = (this.names ??= [...fields.keys()])
    for (const name of fields.keys()) {
      if (!names.includes(name)) throw within(name, new UnwritableValue('is not among the CSV columns, which the first item set'))
    }
    return names.map((name) => {
      const value = fields.get(name) ?? 'null'
      const text = value[0] === '"' ? (JSON.parse(value) as string) : value
      // `pg` gives `bigint` and `numeric` as strings, and a negative number is no formula.
      return value === 'null' ? '' : csvCell(text, this.options.guard && !isJsonNumber(text))
    }).join(',')
  }
}

/** Names the field that could not be written. Other errors pass unchanged. */
export function explainUnwritable(error: unknown, what: string): unknown {
  if (!(error instanceof UnwritableValue)) return error
  const subject = error.path.length > 0 ? `The field ${shown(error.path.join('.'))} of ${what}` : `The value of ${what}`
  return new RowstreamError('BAD_ITEM', `${subject} ${error.message}.`)
}
