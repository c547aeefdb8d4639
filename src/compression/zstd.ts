/**
 * What must stay true: a body is one frame, from one compressor. Of several frames, Node's decoder
 * silently drops all but the first, and a body cut between two looks whole to every decoder. Nor
 * can compressors share a frame, as a block may repeat the offsets of the blocks before it.
 *
 * So each response has a compressor of its own, and memory is bounded by offering only a few.
 */
import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import { ZSTD_COMPRESSORS } from '../../core/budgets.js'
import type { BodyWriter, Coding, Part } from './coding.js'
import { Engine } from './engine.js'

/** What Node has from 22.15 on. */
interface ZlibWithZstd {
  createZstdCompress?(options: zlib.BrotliOptions): Transform
  constants: Record<
    'ZSTD_e_flush' | `ZSTD_c_${'compressionLevel' | 'windowLog' | 'hashLog'}`,
    number
  >
}

const { createZstdCompress, constants } = zlib as unknown as ZlibWithZstd

/** With these, a compressor takes about a megabyte. Browsers refuse a window above 2^23. */
const WINDOW_LOG = 17
const HASH_LOG = 14
const CHUNK_BYTES = 256 * 1024

/** Raw, and empty. */
const LAST_BLOCK = Buffer.of(1, 0, 0)
/** The compressor writes no header until it has had some bytes. */
const EMPTY_FRAME = Buffer.of(0x28, 0xb5, 0x2f, 0xfd, 0, 0, ...LAST_BLOCK)
/** The header of a block of the type that the format reserves. */
const INVALID_BLOCK = Buffer.of(6, 0, 0)

let inUse = 0

export const hasZstdToSpare = (): boolean => inUse < ZSTD_COMPRESSORS

class ZstdWriter implements BodyWriter {
  readonly spoiler = INVALID_BLOCK
  readonly #engine: Engine
  #latest: Promise<unknown> = Promise.resolve()
  #isEmpty = true

  constructor(createStream: (options: zlib.BrotliOptions) => Transform) {
    const params = {
      [constants.ZSTD_c_compressionLevel]: 1,
      [constants.ZSTD_c_windowLog]: WINDOW_LOG,
      [constants.ZSTD_c_hashLog]: HASH_LOG,
    }
    this.#engine = new Engine(
      createStream({ flush: constants.ZSTD_e_flush, chunkSize: CHUNK_BYTES, params }),
    )
    inUse++
  }

  write(part: Part): Promise<Buffer> {
    if (part.bytes.length > 0) this.#isEmpty = false
    const output = this.#latest.then(() => this.#engine.write(part))
    this.#latest = output.then(() => {})
    // The caller learns of a failure from `output`.
    this.#latest.catch(() => {})
    return output
  }

  end(): Buffer {
    return this.#isEmpty ? EMPTY_FRAME : LAST_BLOCK
  }

  close(): void {
    this.#engine.close()
    inUse--
  }
}

/** Undefined on a Node without zstd. */
export const zstd: Coding | undefined =
  createZstdCompress && (() => new ZstdWriter(createZstdCompress))
