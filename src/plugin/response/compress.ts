/**
 * A compressed body is a header, then blocks that may come from several compressors, then an end.
 * Deflate's blocks can always be joined so. Brotli's can at quality 1, which uses neither its
 * built-in dictionary nor the bytes before a block.
 */
import zlib from 'node:zlib'
import type { FastifyRequest } from 'fastify'
import Negotiator from 'negotiator'
import { CompressorPool } from './compressor-pool.js'
import { slices } from './slices.js'

const { constants } = zlib
const CHUNK_BYTES = 64 * 1024

/** Deflate, with no name, time or operating system. */
const GZIP_HEADER = Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff)
const LAST_DEFLATE_BLOCK = Buffer.of(3, 0)
const LAST_BROTLI_BLOCK = Buffer.of(3)

interface Coding {
  pool: CompressorPool
  header(preamble: Buffer): Buffer
  checksum?(slice: Buffer, before: number): number
  end(checksum: number, length: number): Buffer
}

/**
 * The fastest levels, which come nearest to keeping up with the encoder. Every write is flushed, so
 * a slow stream stays live.
 */
const CODINGS: Record<'br' | 'gzip', Coding> = {
  br: {
    pool: new CompressorPool(() =>
      zlib.createBrotliCompress({
        flush: constants.BROTLI_OPERATION_FLUSH,
        chunkSize: CHUNK_BYTES,
        params: { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 18 },
      }),
    ),
    header: (preamble) => preamble,
    end: () => LAST_BROTLI_BLOCK,
  },
  gzip: {
    pool: new CompressorPool(() =>
      zlib.createDeflateRaw({ flush: constants.Z_SYNC_FLUSH, chunkSize: CHUNK_BYTES, level: 1 }),
    ),
    header: () => GZIP_HEADER,
    checksum: (slice, before) => zlib.crc32(slice, before),
    end(checksum, length) {
      const trailer = Buffer.alloc(8)
      trailer.writeUInt32LE(checksum, 0)
      trailer.writeUInt32LE(length % 2 ** 32, 4)
      return Buffer.concat([LAST_DEFLATE_BLOCK, trailer])
    },
  },
}

export type Encoding = keyof typeof CODINGS

export function chooseEncoding({ headers }: FastifyRequest): Encoding | undefined {
  if (!headers['accept-encoding']) return undefined
  const encoding = new Negotiator({ headers }).encoding([...Object.keys(CODINGS), 'identity'])
  return encoding === 'identity' ? undefined : (encoding as Encoding | undefined)
}

/**
 * If `pieces` throws, the compressed stream is left without its end, so that it cannot pass for
 * whole.
 */
export async function* compress(
  pieces: AsyncIterable<Buffer>,
  encoding: Encoding,
): AsyncGenerator<Buffer, void, undefined> {
  const coding = CODINGS[encoding]
  let previous: symbol | undefined
  let checksum = 0
  let length = 0
  const compressed = async (slice: Buffer): Promise<Buffer> => {
    const isFirst = previous === undefined
    checksum = coding.checksum?.(slice, checksum) ?? 0
    length += slice.length
    const { bytes, preamble, receipt } = await coding.pool.compress(slice, previous)
    previous = receipt
    return isFirst ? Buffer.concat([coding.header(preamble), bytes]) : bytes
  }
  for await (const piece of pieces) {
    for (const slice of slices(piece)) yield await compressed(slice)
  }
  // An empty body needs its header too.
  if (length === 0) yield await compressed(Buffer.alloc(0))
  yield coding.end(checksum, length)
}
