import { createReadStream } from 'node:fs'
import { open, rename } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { createGzip } from 'node:zlib'

const PIECE_BYTES = 1024 * 1024

export async function toStandardOutput(pieces: AsyncIterable<Uint8Array | string>): Promise<void> {
  await pipeline(pieces, process.stdout, { end: false }).catch((error: NodeJS.ErrnoException) => {
    // The reader has had enough, as `head` does.
    if (error.code !== 'EPIPE') throw error
  })
}

/**
 * Gives a whole file its final name. It is compressed only now, as one gzip member: of several,
 * some readers silently take only the first.
 */
export async function publish(whole: string, file: string, gzip: boolean): Promise<void> {
  if (!gzip) return rename(whole, file)
  const packed = `${whole}.gz`
  const handle = await open(packed, 'w')
  try {
    await pipeline(
      createReadStream(whole, { highWaterMark: PIECE_BYTES }),
      createGzip({ chunkSize: PIECE_BYTES }),
      async (pieces: AsyncIterable<Buffer>) => {
        for await (const piece of pieces) await handle.appendFile(piece)
      },
    )
    await handle.datasync()
  } finally {
    await handle.close()
  }
  await rename(packed, file)
}
