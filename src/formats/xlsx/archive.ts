// A zip archive whose entries are written in pieces. fflate frames them. The checksum and the
// compression are Node's, which are several times as fast as any in JavaScript.
//
// Each piece is deflated by itself on the thread pool, while the next is being made. Deflate's
// blocks can be joined, so long as each piece ends between two bytes and only the last is final.

import { promisify } from 'node:util'
import zlib from 'node:zlib'
// Its entry for Node differs only by loading worker threads.
import { Zip, type ZipInputFile } from 'fflate/browser'
import { fileTooLarge } from './limits.js'

const deflateRaw = promisify(zlib.deflateRaw)

const DEFLATE_METHOD = 8
const MAX_ENTRY_BYTES = 2 ** 32 - 2
/** Two threads keep up with the encoder, and leave the others to the rest of the process. */
const MAX_PIECES_UNDER_WAY = 2
/** Most pieces deflate to less than this, and so make one trip to the thread pool. */
const OUTPUT_BYTES = 128 * 1024
const MAX_KEPT_BYTES = 512 * 1024
/** The earliest that zip can spell, in local time. Equal rows thus give equal files. */
const MODIFIED = '1980-01-01T00:00:00'

interface Piece {
  entry: ZipInputFile
  isLast: boolean
  deflated: Promise<Buffer>
  release: (() => void) | undefined
}

export class Archive {
  readonly #output: Uint8Array[] = []
  readonly #underWay: Piece[] = []
  readonly #zip = new Zip((error, bytes) => {
    if (error) throw error
    this.#size += bytes.length
    this.#output.push(bytes)
  })
  #size = 0
  /** Used again and again: little else is allocated, so garbage would wait long for collection. */
  #joined = Buffer.alloc(0)
  #entry: ZipInputFile | undefined

  constructor(private readonly maxBytes: number) {}

  /** The entry before it must have had its last piece. */
  async open(filename: string): Promise<void> {
    // fflate would hold back an entry that is added early, until some later turn.
    await this.flush()
    this.#entry = { filename, size: 0, crc: 0, compression: DEFLATE_METHOD, mtime: MODIFIED }
    this.#zip.add(this.#entry)
  }

  /** Adds a piece to the open entry. `bytes` must stay as they are until `release` is called. */
  async write(bytes: Buffer, isLast: boolean, release?: () => void): Promise<void> {
    const entry = this.#entry as ZipInputFile
    entry.size += bytes.length
    if (entry.size > MAX_ENTRY_BYTES) throw fileTooLarge()
    const deflated = deflateRaw(bytes, {
      level: 1,
      chunkSize: Math.min(OUTPUT_BYTES, bytes.length + zlib.constants.Z_MIN_CHUNK),
      finishFlush: isLast ? zlib.constants.Z_FINISH : zlib.constants.Z_SYNC_FLUSH,
    })
    // If the stream stops first, nobody awaits it.
    deflated.catch(() => {})
    if (bytes.length > 0) entry.crc = zlib.crc32(bytes, entry.crc)
    this.#underWay.push({ entry, isLast, deflated, release })
    await this.#settleDownTo(MAX_PIECES_UNDER_WAY)
  }

  async add(filename: string, text: string): Promise<void> {
    await this.open(filename)
    await this.write(Buffer.from(text), true)
  }

  /** Waits until `take` has all that was written. */
  flush(): Promise<void> {
    return this.#settleDownTo(0)
  }

  /**
   * Gives the rest, up to the directory without which the archive does not open. What `take` last
   * gave stays valid.
   */
  async end(): Promise<Buffer> {
    await this.flush()
    this.#zip.end()
    return Buffer.concat(this.#takeOutput())
  }

  /** Gives the bytes that have become ready since the last call. They are valid until the next. */
  take(): Buffer {
    const pieces = this.#takeOutput()
    const size = pieces.reduce((sum, piece) => sum + piece.length, 0)
    if (size > MAX_KEPT_BYTES) return Buffer.concat(pieces)
    if (size > this.#joined.length) this.#joined = Buffer.allocUnsafe(2 * size)
    let to = 0
    for (const piece of pieces) {
      this.#joined.set(piece, to)
      to += piece.length
    }
    return this.#joined.subarray(0, size)
  }

  #takeOutput(): Uint8Array[] {
    if (this.#size > this.maxBytes) throw fileTooLarge()
    return this.#output.splice(0)
  }

  async #settleDownTo(count: number): Promise<void> {
    while (this.#underWay.length > count) {
      const { entry, isLast, deflated, release } = this.#underWay.shift() as Piece
      const bytes = (await deflated) as Uint8Array<ArrayBuffer>
      release?.()
      entry.ondata?.(null, bytes, isLast)
    }
  }
}
