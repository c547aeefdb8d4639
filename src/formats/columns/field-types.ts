// The types that Arrow and Parquet share, and which of them each of PostgreSQL's becomes. A type is
// settled before the values are known, so one that might not fit for ordinary values becomes text.

import { RowstreamError, shown } from '../../../core/errors.js'
import type { Column, ColumnFacts, Conversion, RowLayout } from '../../../core/rows/row-layout.js'
import type { WriterOptions } from '../format.js'

/** An `instant` is a timestamp in UTC. `json` is text in a file. */
export type Scalar =
  | 'boolean'
  | 'int16'
  | 'int32'
  | 'int64'
  | 'float32'
  | 'float64'
  | 'decimal'
  | 'date'
  | 'time'
  | 'timestamp'
  | 'instant'
  | 'uuid'
  | 'binary'
  | 'text'
  | 'json'

export interface FieldType {
  scalar: Scalar
  /** Whether each value is a list of such scalars. */
  isList: boolean
  /** Of a decimal. Zero for the others. */
  precision: number
  scale: number
  /** The type that its cells come as, for a double, a decimal or text that is made of another. */
  madeOf?: 'numeric' | 'money' | 'uuid'
}

export interface Field extends FieldType {
  name: string
}

/** Some readers make a double of a decimal that has more digits. */
const MAX_PRECISION = 38
const FIRST_USER_OID = 16384

const SCALARS = new Map<string, Scalar>([
  ['bool', 'boolean'],
  ['int2', 'int16'],
  ['int4', 'int32'],
  ['int8', 'int64'],
  ['float4', 'float32'],
  ['float8', 'float64'],
  ['numeric', 'decimal'],
  ['date', 'date'],
  ['time', 'time'],
  ['timestamp', 'timestamp'],
  ['timestamptz', 'instant'],
  ['uuid', 'uuid'],
  ['bytea', 'binary'],
  ['text', 'text'],
  ['varchar', 'text'],
  ['bpchar', 'text'],
  ['json', 'json'],
  ['jsonb', 'json'],
])

/** Those that are wanted in binary, though a text format gets them as text. */
const ALSO_IN_BINARY: readonly Scalar[] = ['float32', 'float64', 'time', 'binary']

export function plainType(scalar: Scalar, isList = false): FieldType {
  return { scalar, isList, precision: 0, scale: 0 }
}

/** The type by its name alone. A user's type may have the name of a built-in one. */
function builtInType(type: Column['type']): FieldType | undefined {
  if (!type || type.oid >= FIRST_USER_OID) return undefined
  const isList = type.name.startsWith('_')
  const scalar = SCALARS.get(isList ? type.name.slice(1) : type.name)
  if (!scalar || (isList && scalar === 'json')) return undefined
  return plainType(scalar, isList)
}

export function typeOfColumn(
  { type, digits }: Column,
  numbers: WriterOptions['numbers'],
): FieldType {
  const isNative = numbers === 'native'
  if (isNative && digits && type?.name === 'money') {
    const { precision, scale } = digits
    return { ...plainType('decimal'), precision, scale, madeOf: 'money' }
  }
  const builtIn = builtInType(type)
  if (!builtIn) return plainType(type?.structured ? 'json' : 'text')
  if (builtIn.scalar !== 'decimal') return builtIn

  const asText = plainType('text', builtIn.isList)
  if (!isNative && (!digits || digits.areImplied)) return asText
  if (!digits) return { ...plainType('float64', builtIn.isList), madeOf: 'numeric' }
  // PostgreSQL allows a scale that is negative or above the precision. The formats do not.
  const scale = Math.max(digits.scale, 0)
  const precision = Math.max(digits.precision - digits.scale, 0) + scale
  return precision > MAX_PRECISION ? asText : { ...builtIn, precision, scale }
}

export type TypeOf = (column: Column) => FieldType

/** pandas refuses a whole file for a list of UUIDs, or of any other bytes of a fixed length. */
export function typeInFile(column: Column, numbers: WriterOptions['numbers']): FieldType {
  const type = typeOfColumn(column, numbers)
  return type.isList && type.scalar === 'uuid' ? { ...type, scalar: 'text', madeOf: 'uuid' } : type
}

const IN_BINARY: Conversion = { kind: 'binary', sql: (value) => value }
const AS_TEXT_ARRAY: Conversion = { kind: 'binary', sql: (value) => `(${value})::text[]` }
const AS_JSON: Conversion = { kind: 'json', sql: (value) => `to_json(${value})` }

function conversionOf({ type, structured }: ColumnFacts): Conversion | undefined {
  const builtIn = builtInType(type)
  if (!builtIn) return structured ? AS_JSON : undefined
  if (builtIn.isList) return builtIn.scalar === 'decimal' ? AS_TEXT_ARRAY : IN_BINARY
  return ALSO_IN_BINARY.includes(builtIn.scalar) ? IN_BINARY : undefined
}

/** DataRows in which `numeric`, `money`, text and JSON are text, and all else is in binary. */
export const TYPED_CELLS: RowLayout = {
  id: 'typed cells',
  conversion: conversionOf,
  needsDigits: true,
}

/** For a value that the type of its field has no place for. */
export function unfit({ name }: Field, value: string): RowstreamError {
  const cast = /^\w+$/.test(name) ? name : JSON.stringify(name)
  return new RowstreamError(
    'BAD_ITEM',
    `The field ${shown(name)} holds ${value}, which this format cannot. ` +
      `Cast it to text, as in select=${cast}::text, or filter such rows out.`,
  )
}
