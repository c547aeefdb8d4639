import { Ajv, type ValidateFunction } from 'ajv'
import formats from 'ajv-formats'
import type { Conventions } from '../../db/import/conventions.js'
import { Growth, inSlices } from '../../db/import/long-text.js'
import { parseRecord } from '../../db/import/record-reader.js'
import {
  BadValue,
  type Cell,
  type ExpectedField,
  type UploadBatch,
} from '../../db/import/upload.js'
import { ExactNumber, isJsonNumber } from '../../core/json/exact-number.js'
import { mayBeLossy, parseExact } from '../../core/json/parse-exact.js'
import { quote } from '../../core/json/stringify-exact.js'
import { FramingError } from '../formats/reader.js'
import { dereference, type Schema, typesOf } from '../schema/json-schema.js'
import {
  isStandard,
  jsonSchemaOf,
  parseBy,
  type StandardSchema,
} from '../schema/standard-schema.js'
import { checkSize } from './json-size.js'

const BOOLEAN = /^\s*(?:(t|true)|f|false)\s*$/i
const OPENS_OBJECT_OR_ARRAY = /^\s*[[{]/
const LEADING_ZEROS = /^(-?)0+(?=\d)/
const SHORT_CELL = 256

/** Makes a route's uploaded records into items that fit its schema. */
export class BodyItems {
  readonly fields: ExpectedField[]
  readonly #properties: Map<string, Schema>
  readonly #validate: ValidateFunction | undefined
  readonly #standard: StandardSchema | undefined

  constructor(schema: object | true, shared: Record<string, unknown>) {
    this.#properties = new Map(Object.entries(schema === true ? {} : propertiesOf(schema, shared)))
    this.fields = [...this.#properties].map(([name, property]) => ({
      name,
      nullable: allows(property, 'null'),
      wordless: !allows(property, 'string'),
    }))
    this.#standard = isStandard(schema) ? schema : undefined
    if (schema === true || this.#standard) return
    // Not the application's validator: that one coerces types and drops unknown fields, both
    // without a word.
    const schemas = Object.values(shared).filter((other) => other !== schema) as object[]
    this.#validate = formats
      .default(new Ajv({ useDefaults: true, strict: false, schemas }))
      .compile(schema)
  }

  /** `before` is the number of records in earlier batches. */
  *read(
    batch: UploadBatch,
    before: number,
    conventions: Conventions,
  ): Generator<unknown, void, undefined> {
    if (batch.notation === 'csv') conventions.delimiter = batch.delimiter
    for (const [index, line] of batch.lines.entries()) {
      const place = Object.assign(conventions.place, {
        line,
        record: before + index + 1,
        field: undefined,
      })
      let item: unknown
      try {
        const json =
          batch.notation === 'json'
            ? batch.texts[index]
            : this.#json(batch.header, batch.rows[index], conventions)
        item = this.#item(json)
      } catch (error) {
        throw error instanceof BadValue ? error.at(place) : error
      }
      yield item
    }
  }

  #item(json: string): unknown {
    const plain: unknown = parseRecord(json, JSON.parse)
    if (this.#validate && !this.#validate(plain)) throw firstProblem(this.#validate)
    const exact = mayBeLossy(json) ? withExactNumbers(plain, parseExact(json)) : plain
    return this.#standard ? parseBy(this.#standard, exact, badValue) : exact
  }

  /** A row as JSON, each cell in the type that the schema wants. */
  #json(header: readonly string[], cells: Cell[], conventions: Conventions): string {
    const growth = new Growth()
    const members = header.flatMap((name, index) => {
      const property = this.#properties.get(name) ?? {}
      const cell = cells[index]
      conventions.place.field = name
      const empty = cell === null || (cell === '' && !allows(property, 'string'))
      if (empty) return allows(property, 'null') ? [`${quote(name)}:null`] : []
      return [`${quote(name)}:${cellJson(cell, property, conventions, growth)}`]
    })
    conventions.place.field = undefined
    return ofCheckedSize(`{${members.join(',')}}`, conventions)
  }
}

/** They tell the header of a CSV file, and the types of its cells. */
function propertiesOf(schema: object, shared: Record<string, unknown>): Record<string, Schema> {
  if (!isStandard(schema)) return dereference(schema, shared).properties ?? {}
  return jsonSchemaOf(schema, 'input')?.properties ?? {}
}

function firstProblem({ errors }: ValidateFunction): BadValue {
  const [{ instancePath, params, message = 'is not valid' }] = errors as NonNullable<typeof errors>
  const path = instancePath.split('/').slice(1)
  const property: string | undefined = params.missingProperty ?? params.additionalProperty
  if (property !== undefined) path.push(property)
  return badValue(message, path)
}

function badValue(message: string, path: readonly string[]): BadValue {
  const field = path.join('.')
  return field ? new BadValue(message).in(field) : new BadValue(message)
}

function allows(schema: Schema, type: string): boolean {
  const types =
    schema.enum?.map((value) => (value === null ? 'null' : typeof value)) ?? typesOf(schema)
  if (types.length > 0) return types.includes(type)
  const branches = schema.anyOf ?? schema.oneOf
  return branches?.some((branch) => allows(branch, type)) ?? true
}

/** A cell that fits no type stays a string, for the validator to refuse. */
function cellJson(cell: string, schema: Schema, conventions: Conventions, growth: Growth): string {
  if (allows(schema, 'string')) {
    const isDate = [schema, ...(schema.anyOf ?? [])].some(({ format }) => format === 'date')
    return stringJson(isDate ? conventions.date(cell) : cell, growth)
  }
  const boolean = allows(schema, 'boolean') && BOOLEAN.exec(cell)
  if (boolean) return boolean[1] ? 'true' : 'false'
  const allowsJson = allows(schema, 'object') || allows(schema, 'array')
  if (allowsJson && OPENS_OBJECT_OR_ARRAY.test(cell)) {
    // The cell goes into the record's text as it is, so it must be one whole value.
    parseRecord(ofCheckedSize(cell, conventions), JSON.parse)
    return cell
  }
  const scale = allows(schema, 'integer') && !allows(schema, 'number') ? 0 : Infinity
  const number = conventions.number(cell, scale).replace(LEADING_ZEROS, '$1')
  return isJsonNumber(number) ? number : stringJson(cell, growth)
}

/** A control character takes six in JSON. */
function stringJson(text: string, growth: Growth): string {
  if (text.length <= SHORT_CELL) return quote(text)
  return `"${inSlices(text, (slice) => growth.count(slice, quote(slice).slice(1, -1)))}"`
}

/** JSON that comes from the cells of a row has the limits of a JSON record. */
function ofCheckedSize(json: string, { place }: Conventions): string {
  try {
    checkSize(json, place.line as number)
    return json
  } catch (error) {
    throw error instanceof FramingError ? new BadValue(error.message, 'RECORD_TOO_LARGE') : error
  }
}

/** The validator knows only doubles, and has added its defaults to `plain`. */
function withExactNumbers(plain: unknown, exact: unknown): unknown {
  if (typeof exact !== 'object' || exact === null || exact instanceof ExactNumber) return exact
  const target = plain as Record<string, unknown>
  for (const [key, value] of Object.entries(exact)) {
    target[key] = withExactNumbers(target[key], value)
  }
  return target
}
