import { RowstreamError, shown } from '../../../core/errors.js'
import { UnwritableValue } from '../../../core/json/stringify-exact.js'
import { withStoredTimes } from '../../../core/json/wall-clock.js'
import type { Column } from '../../../core/rows/row-layout.js'
import type { ByteSink } from '../byte-sink.js'
import type { ItemContext } from '../format.js'
import type { WriteBytes } from '../json/object-bytes.js'
import type { ItemPositions } from './item-positions.js'
import type { ItemSchema } from './item-schema.js'
import type { SerializeOptions } from './options.js'
import { statedColumn } from './stated-columns.js'

/** Tells a format what the schema and the key make of the items of one stream. */
export class SchemaContext implements ItemContext {
  #writeBytes: WriteBytes | undefined

  /** `columns` are given if they are known before the first item. */
  constructor(
    private readonly schema: ItemSchema,
    private readonly positions: ItemPositions,
    private readonly columns: readonly Column[] | undefined,
    private readonly options: SerializeOptions,
  ) {}

  toJson(given: unknown): string {
    const { delimited, binary } = this.options.format
    const item = delimited || binary ? withStoredTimes(given, this.columns !== undefined) : given
    const json = this.schema.write(item)
    if (this.positions.isChecking) this.positions.check(item, json)
    return json
  }

  writeJson(item: unknown, out: ByteSink): void {
    this.#writeBytes ??= this.schema.byteWriter() ?? this.#writeAsText
    const start = out.size
    this.#writeBytes(item, out)
    if (this.#writeBytes === this.#writeAsText || !this.positions.isChecking) return
    this.positions.checkBytes(item, () => out.textFrom(start))
  }

  readonly #writeAsText: WriteBytes = (item, out) => out.text(this.toJson(item))

  names(): readonly string[] | undefined {
    return this.schema.fields ?? this.columns?.map(({ name }) => name)
  }

  column(name: string): Column {
    const read = this.columns?.find((column) => column.name === name)
    return statedColumn(name, this.options.columns) ?? this.schema.column(name, read)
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
