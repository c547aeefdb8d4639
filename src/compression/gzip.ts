/**
 * Deflate's blocks can be joined whichever compressor wrote them, so they come from a pool, and the
 * header and the trailer are written here. That buys speed, as one body is compressed on several
 * threads: with one of zlib's gzip streams for each response, the gzip exports of the benchmark's
 * `tables` take 1.3 times as long.
 */
import zlib from 'node:zlib'
import type { BodyWriter, Part } from './coding.js'
import { type Compressor, CompressorPool } from './compressor-pool.js'
import { Engine } from './engine.js'

/** Deflate, with no name, time or operating system. */
const HEADER = Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff)
const LAST_BLOCK = Buffer.of(3, 0)
/** Whenever this much output is full, the compressor waits for the main thread. */
const CHUNK_BYTES = 256 * 1024

function createEngine(): Engine<zlib.DeflateRaw> {
  const flush = zlib.constants.Z_SYNC_FLUSH
  return new Engine(zlib.createDeflateRaw({ flush, chunkSize: CHUNK_BYTES, level: 1 }))
}

class Deflater implements Compressor {
  #engine = createEngine()

  async start(part: Part, isFirst: boolean): Promise<Buffer> {
    if (this.#engine.stream.destroyed) this.#engine = createEngine()
    else this.#engine.stream.reset()
    const blocks = await this.#engine.write(part)
    return isFirst ? Buffer.concat([HEADER, blocks]) : blocks
  }

  continue(part: Part): Promise<Buffer> {
    return this.#engine.write(part)
  }
}

const pool = new CompressorPool(() => new Deflater())

export function gzip(): BodyWriter {
  const deflate = pool.forResponse()
  let checksum = 0
  let length = 0
  return {
    write(part) {
      checksum = zlib.crc32(part.bytes, checksum)
      length += part.bytes.length
      return deflate(part)
    },
    end() {
      const trailer = Buffer.alloc(8)
      trailer.writeUInt32LE(checksum, 0)
      trailer.writeUInt32LE(length % 2 ** 32, 4)
      return Buffer.concat([LAST_BLOCK, trailer])
    },
  }
}
