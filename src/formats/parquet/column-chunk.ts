// One column of one row group. Each batch becomes a page at once, and waits compressed.
//
// Pages refer to a dictionary for as long as that pays. From the first for which it does not, they
// are PLAIN. These two encodings are the ones that every reader knows.

import { ByteWriter } from 'hyparquet-writer'
import { writePageHeader } from 'hyparquet-writer/src/datapage.js'
import { snappyCompress } from 'hyparquet-writer/src/snappy.js'
import { Bytes } from '../columns/bytes.js'
import type { Field } from '../columns/field-types.js'
import type { Vector } from '../columns/vector.js'
import { Bounds } from './bounds.js'
import { Dictionary } from './dictionary.js'
import { appendLevels, appendRuns } from './levels.js'
import { writePlain } from './plain.js'
import { type ChunkMetadata, elementsOf, leafOf } from './schema.js'

type PageHeader = Omit<
  Parameters<typeof writePageHeader>[1],
  'uncompressed_page_size' | 'compressed_page_size'
>

/** A dictionary pays while at most this share of the values are distinct. */
const MAX_DISTINCT_SHARE = 0.5
const HEADER_BYTES = 64

// A page is made without a pause, so all files share these.
const plain = new Bytes()
const page = new Bytes()
const roomForIndexes = new Bytes()

export class ColumnChunk {
  readonly #encodings = new Set<ChunkMetadata['encodings'][number]>(['RLE', 'PLAIN'])
  readonly #bounds: Bounds | undefined
  #dictionary: Dictionary | undefined
  #isDictionaryOpen = true
  #levels = 0
  #values = 0
  #savedBytes = 0

  /** `pages` is where they wait. It comes from an earlier chunk, as fresh memory is freed late. */
  constructor(
    private readonly field: Field,
    private readonly pages: Bytes,
  ) {
    pages.clear()
    const { type } = leafOf(field)
    if (type === 'INT32' || type === 'INT64') this.#bounds = new Bounds()
    if (type !== 'BOOLEAN') this.#dictionary = new Dictionary()
  }

  /** The memory that it takes. */
  get size(): number {
    return this.pages.size + (this.#dictionary?.size ?? 0)
  }

  add(vector: Vector): void {
    const scalars = vector.elements ?? vector
    const count = scalars.length - scalars.nulls
    const width = writePlain(scalars, plain)
    this.#bounds?.add(plain, width)
    this.#values += count

    page.clear()
    const levels = appendLevels(vector, page)
    this.#levels += levels
    const isIndexed = count > 0 && this.#appendIndexes(count, width)
    if (!isIndexed) page.append(plain.written)
    const encoding = isIndexed ? 'RLE_DICTIONARY' : 'PLAIN'
    this.#encodings.add(encoding)
    const data_page_header = {
      num_values: levels,
      encoding,
      definition_level_encoding: 'RLE',
      repetition_level_encoding: 'RLE',
    } as const
    this.#appendPage({ type: 'DATA_PAGE', data_page_header }, page.written, this.pages)
    // Lets go of the room that a huge value took.
    page.clear()
    plain.clear()
  }

  /** Appends the chunk, which starts at `offset` in the file. */
  write(offset: number, out: Bytes): ChunkMetadata {
    const start = out.size
    this.#appendDictionary(out)
    const dictionarySize = out.size - start
    out.append(this.pages.written)
    const size = out.size - start
    const { type } = leafOf(this.field)
    const stated = (bound: bigint | undefined): number | bigint | undefined =>
      type === 'INT32' && bound !== undefined ? Number(bound) : bound
    return {
      type,
      encodings: [...this.#encodings],
      path_in_schema: elementsOf(this.field).map(({ name }) => name),
      codec: 'SNAPPY',
      num_values: BigInt(this.#levels),
      total_uncompressed_size: BigInt(size + this.#savedBytes),
      total_compressed_size: BigInt(size),
      dictionary_page_offset: dictionarySize > 0 ? BigInt(offset) : undefined,
      data_page_offset: BigInt(offset + dictionarySize),
      statistics: {
        null_count: BigInt(this.#levels - this.#values),
        min_value: stated(this.#bounds?.min),
        max_value: stated(this.#bounds?.max),
      },
    }
  }

  /** Gives false, and appends nothing, once the dictionary has stopped paying. */
  #appendIndexes(count: number, width: number): boolean {
    const dictionary = this.#dictionary
    if (!dictionary || !this.#isDictionaryOpen) return false
    roomForIndexes.clear()
    roomForIndexes.extend(count * Uint16Array.BYTES_PER_ELEMENT)
    const indexes = new Uint16Array(roomForIndexes.bytes.buffer, 0, count)
    const hasRoom = dictionary.lookUp(plain, width, indexes)
    if (!hasRoom || dictionary.count > this.#values * MAX_DISTINCT_SHARE) {
      this.#isDictionaryOpen = false
      if (!this.#encodings.has('RLE_DICTIONARY')) this.#dictionary = undefined
      return false
    }
    const bits = Math.max(32 - Math.clz32(dictionary.count - 1), 1)
    page.append(Uint8Array.of(bits))
    appendRuns(indexes, count, bits, page)
    return true
  }

  #appendDictionary(out: Bytes): void {
    if (!this.#dictionary?.count) return
    const { count, plain: entries } = this.#dictionary
    const dictionary_page_header = { num_values: count, encoding: 'PLAIN' } as const
    this.#appendPage({ type: 'DICTIONARY_PAGE', dictionary_page_header }, entries.written, out)
  }

  #appendPage(header: PageHeader, body: Buffer, out: Bytes): void {
    const compressed = snappyCompress(body)
    const head = new ByteWriter(HEADER_BYTES)
    writePageHeader(head, {
      uncompressed_page_size: body.length,
      compressed_page_size: compressed.length,
      ...header,
    })
    out.append(head.getBytes())
    out.append(compressed)
    this.#savedBytes += body.length - compressed.length
  }
}
