import type { ParquetWriter, SchemaElement } from 'hyparquet-writer'
import type { Field, Scalar } from '../columns/field-types.js'

export type RowGroup = ParquetWriter['row_groups'][number]
export type ChunkMetadata = NonNullable<RowGroup['columns'][number]['meta_data']>
type Leaf = Omit<SchemaElement, 'name'> & Pick<ChunkMetadata, 'type'>

/** A decimal of more digits needs more than 64 bits. */
const MAX_INT64_PRECISION = 18
const STRING: Leaf = {
  type: 'BYTE_ARRAY',
  converted_type: 'UTF8',
  logical_type: { type: 'STRING' },
}

/** The older `converted_type` of a time means UTC, so one on the wall has none. */
const LEAVES: Record<Exclude<Scalar, 'decimal'>, Leaf> = {
  boolean: { type: 'BOOLEAN' },
  int16: { type: 'INT32', converted_type: 'INT_16' },
  int32: { type: 'INT32' },
  int64: { type: 'INT64' },
  float32: { type: 'FLOAT' },
  float64: { type: 'DOUBLE' },
  date: { type: 'INT32', converted_type: 'DATE', logical_type: { type: 'DATE' } },
  time: { type: 'INT64', logical_type: { type: 'TIME', isAdjustedToUTC: false, unit: 'MICROS' } },
  timestamp: {
    type: 'INT64',
    logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: false, unit: 'MICROS' },
  },
  instant: {
    type: 'INT64',
    converted_type: 'TIMESTAMP_MICROS',
    logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MICROS' },
  },
  uuid: { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16, logical_type: { type: 'UUID' } },
  binary: { type: 'BYTE_ARRAY' },
  text: STRING,
  // Marked as JSON, it would be parsed by some readers, and its long numbers rounded.
  json: STRING,
}

/** How the field's scalars are stored. */
export function leafOf({ scalar, precision, scale }: Field): Leaf {
  if (scalar !== 'decimal') return LEAVES[scalar]
  const stored: Leaf =
    precision <= MAX_INT64_PRECISION
      ? { type: 'INT64' }
      : { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16 }
  return {
    ...stored,
    precision,
    scale,
    converted_type: 'DECIMAL',
    logical_type: { type: 'DECIMAL', precision, scale },
  }
}

/** The path from the root to the field's scalars. */
export function elementsOf(field: Field): SchemaElement[] {
  const { name, isList } = field
  const leaf = { ...leafOf(field), repetition_type: 'OPTIONAL' } as const
  if (!isList) return [{ ...leaf, name }]
  return [
    {
      name,
      repetition_type: 'OPTIONAL',
      num_children: 1,
      converted_type: 'LIST',
      logical_type: { type: 'LIST' },
    },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    { ...leaf, name: 'element' },
  ]
}

export function schemaOf(fields: readonly Field[]): SchemaElement[] {
  return [{ name: 'schema', num_children: fields.length }, ...fields.flatMap(elementsOf)]
}
