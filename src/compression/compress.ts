import { slices } from '../../core/bytes/slices.js'
import { BatchQueue } from './batch-queue.js'
import type { BodyWriter, Coding } from './coding.js'

type Bytes = AsyncGenerator<Buffer, void, undefined>
type Pulled = { slice: Buffer } | { failure: unknown } | { isWhole: true }

/**
 * Like a piece, each output is valid only until the next is pulled. If `pieces` throws, all before
 * that is given, and the body is left without its end, so that it cannot pass for whole. With
 * `spoils`, it also gets the coding's spoiler.
 */
export async function* compress(
  pieces: AsyncIterable<Buffer>,
  coding: Coding,
  { spoils }: { spoils: boolean },
): Bytes {
  const writer = coding()
  try {
    yield* compressAhead(slicesOf(pieces), writer)
    yield writer.end()
  } catch (error) {
    if (spoils && writer.spoiler) yield writer.spoiler
    throw error
  } finally {
    writer.close?.()
  }
}

/** Gives at least one, since an empty body needs its header too. */
async function* slicesOf(pieces: AsyncIterable<Buffer>): Bytes {
  let isEmpty = true
  for await (const piece of pieces) {
    for (const slice of slices(piece)) yield slice
    if (piece.length > 0) isEmpty = false
  }
  if (isEmpty) yield Buffer.alloc(0)
}

/** Reads on only while its own reader is waiting, so one who stalls stops it. */
async function* compressAhead(source: Bytes, writer: BodyWriter): Bytes {
  const queue = new BatchQueue(writer)
  let pulling: Promise<Pulled> | undefined
  let ending: Pulled | undefined
  try {
    while (!ending || queue.oldest) {
      if (!ending && queue.hasRoom) pulling ??= pull(source)
      const next = await Promise.race([queue.oldest, pulling].filter((one) => one !== undefined))
      if (Buffer.isBuffer(next)) {
        queue.shift()
        yield next
        queue.release()
        continue
      }
      pulling = undefined
      if ('slice' in next) queue.add(next.slice)
      else ending = next
    }
    if ('failure' in ending) throw ending.failure
  } finally {
    await queue.close()
    await source.return()
  }
}

function pull(source: Bytes): Promise<Pulled> {
  return source.next().then(
    ({ done, value }) => (done ? { isWhole: true } : { slice: value }),
    (failure: unknown) => ({ failure }),
  )
}
