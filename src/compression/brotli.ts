/**
 * At quality 1, brotli uses neither its built-in dictionary nor the bytes before a block. So its
 * blocks can be joined whichever compressor wrote them, and they come from a pool. That buys
 * memory, not speed: with one of zlib's brotli streams for each response, the benchmark's 1,000
 * `stalled` readers take 698 MB, not 444, and the wide rows of `tables` 168 MB, not 145.
 */
import zlib from 'node:zlib'
import type { BodyWriter, Part } from './coding.js'
import { type Compressor, CompressorPool } from './compressor-pool.js'
import { Engine } from './engine.js'

const { constants } = zlib
const LAST_BLOCK = Buffer.of(3)
const OPTIONS: zlib.BrotliOptions = {
  flush: constants.BROTLI_OPERATION_FLUSH,
  chunkSize: 64 * 1024,
  params: { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 18 },
}

class BrotliCompressor implements Compressor {
  #engine = new Engine(zlib.createBrotliCompress(OPTIONS))

  async start(part: Part, isFirst: boolean): Promise<Buffer> {
    // Not `reset()`, which makes brotli forget its quality and window.
    this.#engine.close()
    this.#engine = new Engine(zlib.createBrotliCompress(OPTIONS))
    const header = await this.#engine.write({ bytes: Buffer.alloc(0) })
    const blocks = await this.#engine.write(part)
    return isFirst ? Buffer.concat([header, blocks]) : blocks
  }

  continue(part: Part): Promise<Buffer> {
    return this.#engine.write(part)
  }
}

const pool = new CompressorPool(() => new BrotliCompressor())

export function brotli(): BodyWriter {
  return { write: pool.forResponse(), end: () => LAST_BLOCK }
}
