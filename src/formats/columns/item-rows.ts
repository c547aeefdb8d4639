// Makes DataRows of an application's items. A file states its types before its rows, so the first
// items are held back as a sample, and each field gets a type that all of its sample fits.
//
// What must stay true: values come only from the JSON that the route's schemas let through. The
// item itself may suggest a type, and no more.

import { UnwritableValue, within } from '../../../core/json/stringify-exact.js'
import { DATA_ROW, FIRST_CELL } from '../../../core/bytes/data-row.js'
import type { ItemContext, ItemEncoder } from '../format.js'
import { fieldsOf } from '../item-fields.js'
import { Bytes } from './bytes.js'
import { type Field, type FieldType, plainType, type Scalar, type TypeOf } from './field-types.js'
import { appendCell, elementsOf, fitsText, hasParts } from './item-cells.js'

const SAMPLE_ITEMS = 1000
const SAMPLE_LENGTH = 1024 * 1024

/** Each field's JSON by its name. */
type Values = Map<string, string>

export class ItemRows implements ItemEncoder {
  /** Set once the sample is complete. */
  fields: readonly Field[] | undefined
  #sample: Values[] = []
  #sampleLength = 0
  /** By field: the types that its values suggest, in the order in which they came up. */
  readonly #suggested = new Map<string, Map<string, FieldType>>()
  #out = new Bytes()
  #lent = new Bytes()
  readonly #scratch = new Bytes()

  constructor(
    private readonly context: ItemContext,
    private readonly declaredType: TypeOf,
  ) {}

  get size(): number {
    return this.#out.size
  }

  names(): readonly string[] | undefined {
    return this.fields?.map(({ name }) => name)
  }

  add(item: unknown): void {
    const json = this.context.toJson(item)
    const isObject = json[0] === '{'
    const values = fieldsOf(json)
    if (this.fields) return this.#write(values, this.fields)

    for (const [name, value] of values) {
      // Text is the last resort, so after this check the sample is sure to be written.
      if (!fitsText(value)) throw within(name, misfit(plainType('text')))
      this.#checkStated(name, value)
      this.#suggest(name, value, isObject ? (item as Record<string, unknown>)[name] : item)
    }
    this.#sample.push(values)
    this.#sampleLength += json.length
    if (this.#sample.length === SAMPLE_ITEMS || this.#sampleLength >= SAMPLE_LENGTH) this.#settle()
  }

  take(): Buffer {
    const taken = this.#out
    this.#out = this.#lent
    this.#out.clear()
    this.#lent = taken
    return taken.written
  }

  /** After the last item: the rows of a sample that never became complete. */
  rest(): Buffer {
    if (!this.fields) this.#settle()
    return this.take()
  }

  /** A type that the application has stated does not give way to another. */
  #checkStated(name: string, json: string): void {
    const column = this.context.column(name)
    if (!column.isStated) return
    const type = this.declaredType(column)
    this.#scratch.size = 0
    if (!appendCell(json, this.#scratch, type)) throw within(name, misfit(type))
  }

  #suggest(name: string, json: string, given: unknown): void {
    const types = this.#suggested.get(name) ?? new Map<string, FieldType>()
    this.#suggested.set(name, types)
    for (const type of suggestedTypes(json, given)) types.set(spelled(type), type)
  }

  #settle(): void {
    const names = new Set([...(this.context.names() ?? []), ...this.#suggested.keys()])
    const fields = [...names].map((name) => ({ name, ...this.#typeOf(name) }))
    for (const values of this.#sample) this.#write(values, fields)
    this.fields = fields
    this.#sample = []
  }

  #typeOf(name: string): FieldType {
    const column = this.context.column(name)
    const declared = column.type ? [this.declaredType(column)] : []
    const suggested = [...(this.#suggested.get(name)?.values() ?? [])]
    const fitsSample = (type: FieldType): boolean =>
      this.#sample.every((values) => {
        this.#scratch.size = 0
        return appendCell(values.get(name) ?? 'null', this.#scratch, type)
      })
    return [...declared, ...suggested].find(fitsSample) ?? plainType('text')
  }

  #write(values: Values, fields: readonly Field[]): void {
    const out = this.#out
    const start = out.extend(FIRST_CELL)
    try {
      appendCells(values, fields, out)
    } catch (error) {
      out.size = start
      throw error
    }
    out.bytes[start] = DATA_ROW
    out.view.setInt32(start + 1, out.size - start - 1)
    out.view.setUint16(start + FIRST_CELL - 2, fields.length)
  }
}

function appendCells(values: Values, fields: readonly Field[], out: Bytes): void {
  let found = 0
  for (const field of fields) {
    const json = values.get(field.name)
    if (json !== undefined) found++
    if (!appendCell(json ?? 'null', out, field)) throw within(field.name, misfit(field))
  }
  if (found === values.size) return
  const extra = [...values.keys()].find((name) => !fields.some((field) => field.name === name))
  const problem = 'is not among the columns, which the first items set. Give it in those, as null'
  throw within(extra as string, new UnwritableValue(problem))
}

function misfit(type: FieldType): UnwritableValue {
  if (spelled(type) === 'text') return new UnwritableValue('holds half of a surrogate pair')
  return new UnwritableValue(
    `does not fit its column, whose type is ${spelled(type)}. Send the field as a string`,
  )
}

function spelled({ scalar, isList }: FieldType): string {
  return isList ? `list of ${scalar}` : scalar
}

function suggestedTypes(json: string, given: unknown): FieldType[] {
  if (!hasParts(json)) return suggestedScalars(json, given).map((scalar) => plainType(scalar))
  if (json[0] === '{') return [plainType('json')]
  const elements = elementsOf(json)
  if (elements.some(hasParts)) return [plainType('json')]
  const scalars = elements.flatMap((element, index) =>
    suggestedScalars(element, Array.isArray(given) ? given[index] : undefined),
  )
  return [...new Set(scalars)].map((scalar) => plainType(scalar, true))
}

/** A whole number is a float too, since the next one may have a fraction. */
function suggestedScalars(json: string, given: unknown): Scalar[] {
  if (json === 'null') return []
  if (json === 'true' || json === 'false') return ['boolean']
  if (json[0] !== '"') return typeof given === 'bigint' ? ['int64'] : ['float64', 'int64']
  if (given instanceof Date) return ['instant', 'timestamp', 'date']
  if (given instanceof Uint8Array) return ['binary']
  return typeof given === 'number' && !Number.isFinite(given) ? ['float64'] : ['text']
}
