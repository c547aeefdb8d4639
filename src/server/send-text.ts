import type { FastifyReply } from 'fastify'
import type { OpenStreams } from '../plugin/open-streams.js'
import { ResponseStream } from '../plugin/response-stream.js'

const PIECE_LENGTH = 64 * 1024

/**
 * Sends a long document as the client takes it. A failure within its first piece is thrown, and a
 * later one aborts the transfer.
 */
export async function sendText(
  reply: FastifyReply,
  texts: AsyncIterable<string>,
  streams: OpenStreams,
): Promise<FastifyReply> {
  const control = streams.control(reply)
  const pieces = gathered(texts)
  const first = await pieces.next()
  async function* all(): AsyncGenerator<Buffer, void, undefined> {
    try {
      if (!first.done) yield first.value
      yield* pieces
    } catch (error) {
      if (!control.signal.aborted) {
        reply.log.error({ err: error }, 'a document failed while it was being sent')
      }
      throw error
    }
  }
  const { stallMs } = streams.options
  return reply.send(new ResponseStream(all(), reply.raw, control, { stallMs }))
}

async function* gathered(texts: AsyncIterable<string>): AsyncGenerator<Buffer, void, undefined> {
  let piece = ''
  for await (const text of texts) {
    piece += text
    if (piece.length < PIECE_LENGTH) continue
    yield Buffer.from(piece)
    piece = ''
  }
  yield Buffer.from(piece)
}
