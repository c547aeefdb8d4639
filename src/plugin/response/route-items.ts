import { RowstreamError, shown } from '../../../core/errors.js'
import { members } from '../../../core/json/scan.js'
import { asciiJson, stringifyExact, UnwritableValue } from '../../../core/json/stringify-exact.js'
import type { Column } from '../../../core/rows/row-layout.js'
import type { ByteSink } from '../../formats/byte-sink.js'
import type { ItemContext } from '../../formats/format.js'
import type { WriteBytes } from '../../formats/json/object-bytes.js'
import { NO_POSITION } from '../../formats/sse/reader.js'
import { fieldColumn } from '../schema/field-column.js'
import type { ItemSerializer } from '../schema/item-serializer.js'

interface ItemOrigin {
  /** The fields of an item that make up its id. */
  key?: readonly string[]
  /** Rows of a query that have no key must not be resumed, and their ids say so. */
  fromDatabase: boolean
  /** The columns, if they are known before the first item. */
  columns?: readonly Column[]
}

/** Tells a format what the route's schemas and key make of the items of one stream. */
export class RouteItems implements ItemContext {
  #key: { shown: readonly string[] | undefined } | undefined
  #writeBytes: WriteBytes | undefined

  constructor(
    private readonly serializer: ItemSerializer,
    private readonly origin: ItemOrigin,
  ) {}

  /**
   * The key, unless the schema hides a part of it. Not to be read before the first item, which
   * settles the schema.
   */
  get key(): readonly string[] | undefined {
    if (!this.#key) {
      const { key } = this.origin
      const isShown = key?.every((name) => this.serializer.fields?.includes(name) ?? true)
      this.#key = { shown: isShown ? key : undefined }
    }
    return this.#key.shown
  }

  toJson(item: unknown): string {
    return this.serializer.write(item)
  }

  writeJson(item: unknown, out: ByteSink): void {
    this.#writeBytes ??= this.serializer.byteWriter?.() ?? this.#writeAsText
    this.#writeBytes(item, out)
  }

  readonly #writeAsText: WriteBytes = (item, out) => out.text(this.toJson(item))

  names(): readonly string[] | undefined {
    return this.serializer.fields ?? this.origin.columns?.map(({ name }) => name)
  }

  column(name: string): Column {
    const read = this.origin.columns?.find((column) => column.name === name)
    return fieldColumn(name, read, this.serializer.rows)
  }

  idOf(item: unknown, json: string): string | undefined {
    const { key, serializer } = this
    if (!key) return this.origin.fromDatabase ? NO_POSITION : undefined
    if (!serializer.suitsWire && !serializer.fields) {
      // Only what was written tells whether such a schema hides the key.
      const written = new Map(json[0] === '{' ? members(json) : [])
      if (!key.every((name) => written.has(name))) return NO_POSITION
    }
    const values = key.map((name) => (item as Record<string, unknown>)[name])
    return asciiJson(stringifyExact(values))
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
