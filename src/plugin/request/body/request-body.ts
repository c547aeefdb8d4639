import type { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { TextReader } from '../../../../core/text/decode-text.js'
import { RowstreamError, shown } from '../../../../core/errors.js'
import {
  type ConventionOptions,
  Conventions,
  DATE_WAYS,
  DECIMAL_WAYS,
} from '../../../../db/import/conventions.js'
import {
  BadValue,
  type ExpectedField,
  type Upload,
  type UploadBatch,
} from '../../../../db/import/upload.js'
import { choiceValue } from '../../../../core/query/pairs.js'
import { skipSpace, TooDeep, valueEnd } from '../../../../core/json/scan.js'
import { csvReader } from '../../../formats/csv/reader.js'
import { FramingError, isUploadable, type Reader, type Splitter } from '../../../formats/reader.js'
import { readerOfType, READERS } from '../../../formats/readers.js'
import { toHttpError } from '../../response/http-error.js'
import { guardsFormulas, queryPairs, queryValue } from '../query-string.js'
import type { BodyItems } from './body-items.js'
import { CsvRecords } from './csv-records.js'
import { receive, unpack } from './receive.js'

const MAX_RECORD_LENGTH = 16 * 1024 * 1024
const MAX_DEPTH = 256
const READABLE = READERS.filter(isUploadable)

type Cut = (text: string, last: boolean) => UploadBatch | undefined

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
    private readonly stallMs: number,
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
      for await (const batch of this.batches(this.items.fields)) {
        yield* this.items.read(batch, count, conventions)
        count += batch.lines.length
      }
    } catch (error) {
      throw toHttpError(error)
    }
  }

  async *batches(
    fields: readonly ExpectedField[],
    signal?: AbortSignal,
  ): AsyncGenerator<UploadBatch, void, undefined> {
    if (this.#started) throw new TypeError('A streamed request body can be read only once.')
    this.#started = true
    const cut = this.#cutter(fields)
    const batchOf = (bytes: Uint8Array, last: boolean): UploadBatch[] => {
      const batch = cut(this.#text.push(bytes, last), last)
      return batch && batch.lines.length > 0 ? [batch] : []
    }
    const signals = signal ? [this.reply.signal, signal] : [this.reply.signal]
    try {
      const pieces = unpack(receive(this.payload, signals, this.stallMs))
      for await (const bytes of pieces) yield* batchOf(bytes, false)
      yield* batchOf(new Uint8Array(), true)
    } catch (error) {
      if (!(error instanceof FramingError)) throw error
      const code = error.tooLarge ? 'RECORD_TOO_LARGE' : 'BAD_RECORD'
      throw new BadValue(error.message, code).at({ line: error.line })
    }
  }

  #cutter(fields: readonly ExpectedField[]): Cut {
    const { request } = this
    const path = queryValue(request, '_path')?.split('.')
    if (path && !this.#format.nested) {
      throw new RowstreamError(
        'BAD_QUERY',
        '_path names an array inside an object, so it needs Content-Type: application/json.',
      )
    }
    if (this.#format.delimited) {
      const records = new CsvRecords(
        {
          fields,
          guarded: guardsFormulas(request),
          blank: choiceValue(queryPairs(request), '_blank', ['skip', 'null']),
        },
        MAX_RECORD_LENGTH,
      )
      return (text, last) => records.push(text, last)
    }
    const splitter = this.#format.splitter?.({
      path,
      maxLength: MAX_RECORD_LENGTH,
      maxDepth: MAX_DEPTH,
    }) as Splitter
    return (text, last) => {
      const { texts, lines } = splitter.push(text)
      if (last) {
        const end = splitter.end()
        return shallow(texts.concat(end.texts), lines.concat(end.lines))
      }
      return shallow(texts, lines)
    }
  }
}

function shallow(texts: string[], lines: number[]): UploadBatch {
  texts.forEach((text, index) => {
    try {
      if (text.length > MAX_DEPTH) valueEnd(text, skipSpace(text, 0), MAX_DEPTH)
    } catch (error) {
      throw error instanceof TooDeep
        ? new FramingError(`the value is nested more than ${MAX_DEPTH} deep`, lines[index], true)
        : error
    }
  })
  return { notation: 'json', texts, lines }
}
