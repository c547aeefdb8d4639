import type { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { TextReader } from '../../core/text/decode-text.js'
import { RowstreamError, shown } from '../../core/errors.js'
import {
  type ConventionOptions,
  Conventions,
  DATE_WAYS,
  DECIMAL_WAYS,
} from '../../db/import/conventions.js'
import {
  BadValue,
  type ExpectedField,
  type Upload,
  type UploadBatch,
} from '../../db/import/upload.js'
import { choiceValue } from '../../core/query/pairs.js'
import { csvReader } from '../formats/csv/reader.js'
import { FramingError, isUploadable, type Reader, TooLong } from '../formats/reader.js'
import { readerOfType, READERS } from '../formats/readers.js'
import { toHttpError } from '../plugin/http-error.js'
import { queryPairs, queryValue } from '../plugin/query-string.js'
import { binaryFileCheck } from './binary-files.js'
import type { BodyItems } from './body-items.js'
import { CsvRecords } from './csv-records.js'
import { JsonRecords } from './json-records.js'
import { type ReadingOptions, readingOptions } from './reading-options.js'
import { receive, unpack } from './receive.js'

const READABLE = READERS.filter(isUploadable)

const LENGTH_HINT = "The server's --max-record-length sets how long a record may be."
const GUESSED_ENCODING =
  'The file is not UTF-8, and was read as windows-1252. If its accents came out wrong, name the ' +
  'encoding with _encoding.'

interface BodyLimits {
  stallMs: number
  maxRecordLength: number
}

/**
 * `request.body` under `stream.body`. Nothing is read from the socket until an item is asked for.
 */
export class RequestBody implements AsyncIterable<unknown>, Upload {
  readonly #format: Reader
  readonly #text: TextReader
  readonly #notes = new Set<string>()
  #started = false

  constructor(
    private readonly request: FastifyRequest,
    private readonly reply: FastifyReply,
    private readonly payload: Readable,
    private readonly items: BodyItems,
    private readonly limits: BodyLimits,
  ) {
    const { 'content-type': type = '', 'content-encoding': encoding = 'identity' } = request.headers
    const format = readerOfType(type.replace('text/tab-separated-values', csvReader.mediaTypes[0]))
    if (!format || !READABLE.includes(format)) {
      throw new RowstreamError(
        'UNSUPPORTED_MEDIA_TYPE',
        `The Content-Type ${shown(type)} cannot be read. The types are: ` +
          `${READABLE.map(({ mediaTypes }) => mediaTypes[0]).join(', ')}.`,
      )
    }
    if (!/^(identity|(x-)?gzip)$/i.test(encoding)) {
      throw new RowstreamError(
        'UNSUPPORTED_MEDIA_TYPE',
        `The Content-Encoding ${shown(encoding)} cannot be read. Use gzip.`,
      )
    }
    this.#format = format
    const charset =
      queryValue(request, '_encoding') ?? /;\s*charset\s*=\s*"?([\w.:-]+)/i.exec(type)?.[1]
    this.#text = new TextReader(
      'Name the encoding with _encoding, as in _encoding=windows-1250.',
      charset,
    )
  }

  note(text: string): void {
    this.#notes.add(text)
  }

  /** What has been guessed or left out so far. */
  get notes(): string[] {
    return [...this.#notes]
  }

  /** What the URL says about the body's numbers and dates. */
  conventionOptions(): ConventionOptions {
    const pairs = queryPairs(this.request)
    return {
      decimal: { name: '_decimal', given: choiceValue(pairs, '_decimal', DECIMAL_WAYS) },
      dates: { name: '_dates', given: choiceValue(pairs, '_dates', DATE_WAYS) },
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<unknown, void, undefined> {
    try {
      const conventions = new Conventions(this.conventionOptions(), { revocable: false })
      let count = 0
      for await (const batch of this.#batches(this.items.fields, { intoTable: false })) {
        yield* this.items.read(batch, count, conventions)
        count += batch.lines.length
      }
    } catch (error) {
      throw toHttpError(error)
    }
  }

  batches(fields: readonly ExpectedField[], signal?: AbortSignal): AsyncIterable<UploadBatch> {
    return this.#batches(fields, { intoTable: true, signal })
  }

  async *#batches(
    fields: readonly ExpectedField[],
    { intoTable, signal }: { intoTable: boolean; signal?: AbortSignal },
  ): AsyncGenerator<UploadBatch, void, undefined> {
    if (this.#started) throw new TypeError('A streamed request body can be read only once.')
    this.#started = true
    const records = this.#records({
      ...readingOptions(this.request, fields, intoTable),
      maxLength: this.limits.maxRecordLength,
      note: (text) => this.note(text),
    })
    const reader = this.#text
    function* batchesOf(bytes: Uint8Array, last: boolean): Generator<UploadBatch> {
      for (const batch of records.push(reader.push(bytes, last), last)) {
        if (batch.lines.length > 0) yield batch
      }
    }
    const refuseBinary = binaryFileCheck()
    const signals = signal ? [this.reply.signal, signal] : [this.reply.signal]
    try {
      for await (const bytes of unpack(receive(this.payload, signals, this.limits.stallMs))) {
        refuseBinary(bytes)
        yield* batchesOf(bytes, false)
      }
      yield* batchesOf(new Uint8Array(), true)
      if (this.#text.guessed) this.note(GUESSED_ENCODING)
    } catch (error) {
      if (!(error instanceof FramingError)) throw error
      const code = error.tooLarge ? 'RECORD_TOO_LARGE' : 'BAD_RECORD'
      const hint = error instanceof TooLong && intoTable ? LENGTH_HINT : undefined
      throw new BadValue(error.message, code, hint).at({ line: error.line })
    }
  }

  #records(options: ReadingOptions): CsvRecords | JsonRecords {
    if (options.path && !this.#format.nested) {
      throw new RowstreamError(
        'BAD_QUERY',
        '_path names an array inside an object, so it needs Content-Type: application/json.',
      )
    }
    if (this.#format.delimited) return new CsvRecords(options, () => this.#text.marked)
    return new JsonRecords(this.#format, options)
  }
}
