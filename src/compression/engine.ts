import type { Transform } from 'node:stream'
import { freeMemory } from '../../core/bytes/free-memory.js'
import type { Part } from './coding.js'

/**
 * This buys memory, not speed: without it, the gzip export of wide rows in the benchmark's `tables`
 * peaks at 169 MB, not 115.
 */
function free(memory: ArrayBufferLike): void {
  const mayBeShared = memory.byteLength <= Buffer.poolSize
  if (!mayBeShared) freeMemory([memory])
}

function join(chunks: Buffer[], room: Buffer | undefined): Buffer {
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0)
  if (!room || length > room.length) return Buffer.concat(chunks, length)
  let at = 0
  for (const chunk of chunks) at += chunk.copy(room, at)
  return room.subarray(0, length)
}

/**
 * One of zlib's streams, which must be set to flush after every write, so that its output always
 * ends between two bytes. What must stay true: only copies of its output leave this class.
 */
export class Engine<Stream extends Transform = Transform> {
  readonly #chunks: Buffer[] = []
  /** Where the output has gone, oldest first. The stream may still be filling the last. */
  readonly #memory: ArrayBufferLike[] = []

  constructor(readonly stream: Stream) {
    stream.on('data', (chunk: Buffer) => {
      this.#chunks.push(chunk)
      if (chunk.buffer !== this.#memory.at(-1)) this.#memory.push(chunk.buffer)
    })
  }

  /** Gives all the output for the part. Only one write may be under way. */
  async write({ bytes, room }: Part): Promise<Buffer> {
    const { stream } = this
    await new Promise<void>((resolve, reject) => {
      stream.once('error', reject)
      stream.write(bytes, (error) => {
        if (error) return reject(error)
        stream.off('error', reject)
        resolve()
      })
    })
    while (stream.read() !== null);
    const output = join(this.#chunks.splice(0), room)
    this.#memory.splice(0, this.#memory.length - 1).forEach(free)
    return output
  }

  /** No write may be under way. */
  close(): void {
    this.stream.destroy()
    this.#memory.splice(0).forEach(free)
  }
}
