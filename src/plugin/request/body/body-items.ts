import { Ajv, type ValidateFunction } from 'ajv'
import formats from 'ajv-formats'
import type { Conventions } from '../../../../db/import/conventions.js'
import { parseRecord } from '../../../../db/import/record-reader.js'
import {
  BadValue,
  type Cell,
  type ExpectedField,
  type UploadBatch,
} from '../../../../db/import/upload.js'
import { ExactNumber, isJsonNumber } from '../../../../core/json/exact-number.js'
import { mayBeLossy, parseExact } from '../../../../core/json/parse-exact.js'
import { quote } from '../../../../core/json/stringify-exact.js'
import { dereference, type Schema, typesOf } from '../../schema/json-schema.js'

/** Makes a route's uploaded records into items that fit its schema. */
export class BodyItems {
  readonly fields: ExpectedField[]
  readonly #properties: Map<string, Schema>
  readonly #validate: ValidateFunction | undefined

  constructor(schema: object | true, shared: Record<string, unknown>) {
    this.#properties = new Map(
      Object.entries((schema !== true && dereference(schema, shared).properties) || {}),
    )
    this.fields = [...this.#properties].map(([name, property]) => ({
      name,
      nullable: allows(property, 'null'),
    }))
    if (schema === true) return
    // Not the application's validator: that one coerces types and drops unknown fields, both without a word.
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
        item = this.#item(
          batch.notation === 'json'
            ? batch.texts[index]
            : this.#json(batch.header, batch.rows[index], conventions),
        )
      } catch (error) {
        throw error instanceof BadValue ? error.at(place) : error
      }
      yield item
    }
  }

  #item(json: string): unknown {
    const plain: unknown = parseRecord(json, JSON.parse)
    if (this.#validate && !this.#validate(plain)) {
      const [{ instancePath, params, message = 'is not valid' }] = this.#validate
        .errors as NonNullable<ValidateFunction['errors']>
      const field = [
        ...instancePath.split('/').slice(1),
        params.missingProperty ?? params.additionalProperty ?? [],
      ]
        .flat()
        .join('.')
      throw field ? new BadValue(message).in(field) : new BadValue(message)
    }
    return mayBeLossy(json) ? withExactNumbers(plain, parseExact(json)) : plain
  }

  /** A row as JSON, each cell in the type that the schema wants. */
  #json(header: readonly string[], cells: Cell[], conventions: Conventions): string {
    const members = header.flatMap((name, index) => {
      const property = this.#properties.get(name) ?? {}
      const cell = cells[index]
      conventions.place.field = name
      const empty = cell === null || (cell === '' && !allows(property, 'string'))
      return empty && !allows(property, 'null')
        ? []
        : [`${quote(name)}:${empty ? 'null' : cellJson(cell, property, conventions)}`]
    })
    conventions.place.field = undefined
    return `{${members.join(',')}}`
  }
}

function allows(schema: Schema, type: string): boolean {
  const types =
    schema.enum?.map((value) => (value === null ? 'null' : typeof value)) ?? typesOf(schema)
  return types.length > 0
    ? types.includes(type)
    : ((schema.anyOf ?? schema.oneOf)?.some((branch) => allows(branch, type)) ?? true)
}

/** A cell that fits no type stays a string, for the validator to refuse. */
function cellJson(cell: string, schema: Schema, conventions: Conventions): string {
  if (allows(schema, 'string'))
    return quote(
      [schema, ...(schema.anyOf ?? [])].some(({ format }) => format === 'date')
        ? conventions.date(cell)
        : cell,
    )
  if (allows(schema, 'boolean') && /^\s*(t|true|f|false)\s*$/i.test(cell))
    return String(/t/i.test(cell[cell.search(/\S/)]))
  if ((allows(schema, 'object') || allows(schema, 'array')) && /^\s*[[{]/.test(cell))
    return parseRecord(cell, (json) => (JSON.parse(json), json))
  const number = conventions.number(cell).replace(/^(-?)0+(?=\d)/, '$1')
  return isJsonNumber(number) ? number : quote(cell)
}

/** The validator knows only doubles, and has added its defaults to `plain`. */
function withExactNumbers(plain: unknown, exact: unknown): unknown {
  if (typeof exact !== 'object' || exact === null || exact instanceof ExactNumber) return exact
  const target = plain as Record<string, unknown>
  for (const [key, value] of Object.entries(exact))
    target[key] = withExactNumbers(target[key], value)
  return target
}
