// Arrow's IPC stream. Flechette writes the messages around buffers that are filled here.

import * as flechette from '@uwdata/flechette'
import { type BatchEncoder, BatchWriter } from '../columns/batch-writer.js'
import { Bytes } from '../columns/bytes.js'
import type { Field, Scalar } from '../columns/field-types.js'
import { appendBits, type Vector } from '../columns/vector.js'
import type { Writer, WriterOptions } from '../format.js'
import { END_OF_STREAM, PADDING_BYTES } from './framing.js'

const { MICROSECOND } = flechette.TimeUnit
/** A continuation mark and a length stand before each message. */
const PREFIX_BYTES = 8
const NOTHING = new Uint8Array(0)

const TYPES: Record<Scalar, (field: Field) => flechette.DataType> = {
  boolean: () => flechette.bool(),
  int16: () => flechette.int16(),
  int32: () => flechette.int32(),
  int64: () => flechette.int64(),
  float32: () => flechette.float32(),
  float64: () => flechette.float64(),
  decimal: ({ precision, scale }) => flechette.decimal128(precision, scale),
  date: () => flechette.dateDay(),
  time: () => flechette.timeMicrosecond(),
  timestamp: () => flechette.timestamp(MICROSECOND),
  instant: () => flechette.timestamp(MICROSECOND, 'UTC'),
  uuid: () => flechette.fixedSizeBinary(16),
  binary: () => flechette.binary(),
  text: () => flechette.utf8(),
  json: () => flechette.utf8(),
}

const UUID_EXTENSION = new Map([
  ['ARROW:extension:name', 'arrow.uuid'],
  ['ARROW:extension:metadata', ''],
])

export function arrowWriter({ numbers }: WriterOptions): Writer {
  return new BatchWriter((fields) => new ArrowEncoder(fields), numbers)
}

class ArrowEncoder implements BatchEncoder {
  readonly #fields: flechette.Field[]
  #hasBatches = false

  constructor(fields: readonly Field[]) {
    this.#fields = fields.map(arrowField)
  }

  batch(vectors: readonly Vector[], out: Bytes): void {
    if (this.#hasBatches) out.appendZeros(PADDING_BYTES)
    const batches = vectors.map((vector, index) => [batchOf(vector, index === vectors.length - 1)])
    this.#appendStream(batches, out, this.#hasBatches)
    out.size -= END_OF_STREAM.length + PADDING_BYTES
    this.#hasBatches = true
  }

  finish(out: Bytes): void {
    if (!this.#hasBatches) return this.#appendStream([], out, false)
    out.appendZeros(PADDING_BYTES)
    out.append(END_OF_STREAM)
  }

  /** Flechette writes only whole streams: the schema, the batches of each column, and the end. */
  #appendStream(batches: Batch[][], out: Bytes, skipsSchema: boolean): void {
    const fields = this.#fields
    const columns = fields.map(
      ({ type }, index) => new flechette.Column(batches[index] ?? [], type),
    )
    let toSkip = skipsSchema ? undefined : 0
    const write = (bytes: Uint8Array): void => {
      toSkip ??= PREFIX_BYTES + new DataView(bytes.buffer, bytes.byteOffset).getInt32(4, true)
      out.append(bytes.subarray(toSkip))
      toSkip = Math.max(toSkip - bytes.length, 0)
    }
    const sink = { write, pad: (count: number) => write(new Uint8Array(count)), finish: () => null }
    flechette.tableToIPC(new flechette.Table({ fields }, columns), { format: 'stream', sink })
  }
}

type Batch = flechette.Batch<unknown>

function arrowField(field: Field): flechette.Field {
  if (field.isList) {
    // pandas refuses a whole table for a list whose elements are marked as UUIDs.
    const item = flechette.field('item', TYPES[field.scalar](field))
    return flechette.field(field.name, flechette.list(item))
  }
  const metadata = field.scalar === 'uuid' ? UUID_EXTENSION : undefined
  return flechette.field(field.name, TYPES[field.scalar](field), true, metadata)
}

/** The values of the last column are the last buffer of the message, and so get its padding. */
function batchOf(vector: Vector, isLast: boolean): Batch {
  const { length, nulls, present, offsets, elements, field } = vector
  const values = field.scalar === 'boolean' && !elements ? bits(vector.values) : vector.values
  if (isLast) values.appendZeros(PADDING_BYTES)
  return new flechette.Batch({
    length,
    type: arrowField(field).type,
    nullCount: nulls,
    validity: nulls > 0 ? bits(present).written : NOTHING,
    values: values.written,
    offsets: offsets.words.subarray(0, length + 1),
    children: elements && [batchOf(elements, isLast)],
  })
}

function bits(flags: Bytes): Bytes {
  const packed = new Bytes()
  appendBits(flags.bytes, flags.size, packed)
  return packed
}
