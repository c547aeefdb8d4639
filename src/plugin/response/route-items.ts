import { RowstreamError, shown } from '../../../core/errors.js'
import { UnwritableValue } from '../../../core/json/stringify-exact.js'
import type { Column } from '../../../core/rows/row-layout.js'
import type { ByteSink } from '../../formats/byte-sink.js'
import type { ItemContext } from '../../formats/format.js'
import type { WriteBytes } from '../../formats/json/object-bytes.js'
import { fieldColumn } from '../../schema/field-column.js'
import type { ItemSerializer } from '../../schema/item-serializer.js'
import type { ItemPositions } from './item-positions.js'

/** Tells a format what the route's schemas and key make of the items of one stream. */
export class RouteItems implements ItemContext {
  #writeBytes: WriteBytes | undefined

  /** `columns` are given if they are known before the first item. */
  constructor(
    private readonly serializer: ItemSerializer,
    private readonly positions: ItemPositions,
    private readonly columns?: readonly Column[],
  ) {}

  toJson(item: unknown): string {
    const json = this.serializer.write(item)
    if (this.positions.isChecking) this.positions.check(item, json)
    return json
  }

  writeJson(item: unknown, out: ByteSink): void {
    this.#writeBytes ??= this.serializer.byteWriter?.() ?? this.#writeAsText
    const start = out.size
    this.#writeBytes(item, out)
    if (this.#writeBytes === this.#writeAsText || !this.positions.isChecking) return
    this.positions.checkBytes(item, () => out.textFrom(start))
  }

  readonly #writeAsText: WriteBytes = (item, out) => out.text(this.toJson(item))

  names(): readonly string[] | undefined {
    return this.serializer.fields ?? this.columns?.map(({ name }) => name)
  }

  column(name: string): Column {
    const read = this.columns?.find((column) => column.name === name)
    return fieldColumn(name, read, this.serializer.rows)
  }

  idOf(json: string): string | undefined {
    return this.positions.idOf(json)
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
