// Arrow's IPC stream and file. Flechette writes the messages around buffers that are filled here.

import * as flechette from '@uwdata/flechette'
import { type BatchEncoder, BatchWriter } from '../columns/batch-writer.js'
import { Bytes } from '../columns/bytes.js'
import { type Field, type Scalar, typeInFile, typeOfColumn } from '../columns/field-types.js'
import { appendBits, type Vector } from '../columns/vector.js'
import type { Writer, WriterOptions } from '../format.js'
import { type Block, fileEnding } from './footer.js'
import { END_OF_STREAM, FILE_MAGIC, PADDING_BYTES, PREFIX_BYTES } from './framing.js'

const { MICROSECOND } = flechette.TimeUnit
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
  return new BatchWriter(
    (fields) => new StreamEncoder(fields),
    (column) => typeOfColumn(column, numbers),
  )
}

export function featherWriter({ numbers }: WriterOptions): Writer {
  return new BatchWriter(
    (fields) => new FileEncoder(fields),
    (column) => typeInFile(column, numbers),
  )
}

class StreamEncoder implements BatchEncoder {
  readonly #messages: Messages
  #hasBatches = false

  constructor(fields: readonly Field[]) {
    this.#messages = new Messages(fields)
  }

  batch(vectors: readonly Vector[], out: Bytes): void {
    this.#goOn(out)
    this.#messages.appendBatch(vectors, out)
    out.size -= PADDING_BYTES
    this.#hasBatches = true
  }

  finish(out: Bytes): void {
    this.#goOn(out)
    out.append(END_OF_STREAM)
  }

  #goOn(out: Bytes): void {
    if (this.#hasBatches) out.appendZeros(PADDING_BYTES)
    else out.append(this.#messages.schema)
  }
}

/** A reader starts from the footer, and a file that is cut after a batch ends in padding instead. */
class FileEncoder implements BatchEncoder {
  readonly #messages: Messages
  readonly #blocks: Block[] = []
  /** The bytes of the file so far. */
  #offset = 0

  constructor(fields: readonly Field[]) {
    this.#messages = new Messages(fields)
  }

  batch(vectors: readonly Vector[], out: Bytes): void {
    this.#open(out)
    const start = out.size
    this.#messages.appendBatch(vectors, out)
    const length = out.size - start
    const metadataLength = PREFIX_BYTES + out.view.getInt32(start + 4, true)
    this.#blocks.push({ offset: this.#offset, metadataLength, bodyLength: length - metadataLength })
    this.#offset += length
  }

  finish(out: Bytes): void {
    this.#open(out)
    out.append(END_OF_STREAM)
    out.append(fileEnding(this.#messages.schema, this.#blocks))
  }

  #open(out: Bytes): void {
    if (this.#offset > 0) return
    const start = out.size
    out.append(FILE_MAGIC)
    out.appendZeros(PADDING_BYTES - FILE_MAGIC.length)
    out.append(this.#messages.schema)
    this.#offset = out.size - start
  }
}

/** Flechette writes only whole streams: the schema, the batches of each column, and the end. */
class Messages {
  readonly schema: Buffer
  readonly #fields: flechette.Field[]

  constructor(fields: readonly Field[]) {
    this.#fields = fields.map(arrowField)
    const out = new Bytes()
    this.#append([], out, 0)
    this.schema = out.written
  }

  appendBatch(vectors: readonly Vector[], out: Bytes): void {
    const batches = vectors.map((vector, index) => [batchOf(vector, index === vectors.length - 1)])
    this.#append(batches, out, this.schema.length)
  }

  /** Appends a stream without its first `toSkip` bytes, and without its end. */
  #append(batches: Batch[][], out: Bytes, toSkip: number): void {
    const fields = this.#fields
    const columns = fields.map(
      ({ type }, index) => new flechette.Column(batches[index] ?? [], type),
    )
    const write = (bytes: Uint8Array): void => {
      out.append(bytes.subarray(toSkip))
      toSkip = Math.max(toSkip - bytes.length, 0)
    }
    const sink = { write, pad: (count: number) => write(new Uint8Array(count)), finish: () => null }
    flechette.tableToIPC(new flechette.Table({ fields }, columns), { format: 'stream', sink })
    out.size -= END_OF_STREAM.length
  }
}

type Batch = flechette.Batch<unknown>

function arrowField(field: Field): flechette.Field {
  if (field.isList) {
    const item = arrowField({ ...field, name: 'item', isList: false })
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
