import zlib from 'node:zlib'
import type { FastifyRequest } from 'fastify'
import Negotiator from 'negotiator'

const { constants } = zlib
const CHUNK_BYTES = 64 * 1024

/** The fastest levels, which come nearest to keeping up with the encoder. Every write is flushed, so a slow stream stays live. */
const COMPRESSORS = {
  br: () => zlib.createBrotliCompress({
    flush: constants.BROTLI_OPERATION_FLUSH,
    chunkSize: CHUNK_BYTES,
    params: { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 18 },
  }),
  gzip: () => zlib.createGzip({ flush: constants.Z_SYNC_FLUSH, chunkSize: CHUNK_BYTES, level: 1 }),
}

export type Encoding = keyof typeof COMPRESSORS

export function chooseEncoding({ headers }: FastifyRequest): Encoding | undefined {
  if (!headers['accept-encoding']) return undefined
  const encoding = new Negotiator({ headers }).encoding([...Object.keys(COMPRESSORS), 'identity'])
  return encoding === 'identity' ? undefined : (encoding as Encoding | undefined)
}

/** If `pieces` throws, the compressed stream is left without its end, so that it cannot pass for whole. */
export async function* compress(pieces: AsyncIterable<Buffer>, encoding: Encoding): AsyncGenerator<Buffer, void, undefined> {
  const compressor = COMPRESSORS[encoding]()
  const output: Buffer[] = []
  compressor.on('data', (bytes: Buffer) => output.push(bytes))
  const after = (start: (done: () => void) => void): Promise<Buffer> => new Promise((resolve, reject) => {
    compressor.once('error', reject)
    start(() => {
      compressor.off('error', reject)
      while (compressor.read() !== null);
      resolve(output.length === 1 ? (output.pop() as Buffer) : Buffer.concat(output.splice(0)))
    })
  })
  try {
    for await (const piece of pieces) if (piece.length > 0) yield await after((done) => compressor.write(piece, done))
    yield await after((done) => compressor.once('end', done).end())
  } finally {
    compressor.destroy()
  }
}
