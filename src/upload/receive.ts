import type { IncomingMessage, ServerResponse } from 'node:http'
import { pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { RowstreamError } from '../../core/errors.js'

const DRAIN_MS = 30_000
const EVENTS = ['readable', 'end', 'close']
const GZIP_FIRST_BYTE = 0x1f
const UNPACKED_PIECE_BYTES = 64 * 1024

/**
 * A request's bytes, read only as they are asked for. Leaving early leaves the connection fit to
 * carry the answer.
 */
export async function* receive(
  payload: Readable,
  signals: readonly AbortSignal[],
  stallMs: number,
): AsyncGenerator<Buffer, void, undefined> {
  let wake = (): void => {}
  const notify = (): void => wake()
  for (const event of EVENTS) payload.on(event, notify)
  for (const signal of signals) signal.addEventListener('abort', notify)
  // A failed stream is destroyed, which is seen below.
  payload.on('error', () => {})
  try {
    for (;;) {
      for (const signal of signals) signal.throwIfAborted()
      const bytes = payload.read() as Buffer | string | null
      if (bytes !== null) {
        yield typeof bytes === 'string' ? Buffer.from(bytes) : bytes
        continue
      }
      if (payload.readableEnded) return
      if (payload.destroyed) throw new RowstreamError('CLIENT_LEFT', 'The upload broke off.')
      let timer: NodeJS.Timeout | undefined
      await new Promise<void>((resolve, reject) => {
        wake = resolve
        const stall = (): void =>
          reject(new RowstreamError('READER_STALLED', `The upload sent nothing for ${stallMs} ms.`))
        if (stallMs > 0) timer = setTimeout(stall, stallMs)
      }).finally(() => clearTimeout(timer))
    }
  } finally {
    for (const event of EVENTS) payload.off(event, notify)
    for (const signal of signals) signal.removeEventListener('abort', notify)
  }
}

/** Unpacks gzip, which is known by its first byte: no text starts with it. */
export async function* unpack(
  pieces: AsyncGenerator<Buffer, void, undefined>,
): AsyncGenerator<Buffer, void, undefined> {
  try {
    const { value: first } = await pieces.next()
    if (!first) return
    const all = (async function* () {
      yield first
      yield* pieces
    })()
    if (first[0] === GZIP_FIRST_BYTE) {
      const packed = Readable.from(all, { highWaterMark: 1 })
      yield* pipeline(packed, createGunzip({ chunkSize: UNPACKED_PIECE_BYTES }), () => {})
    } else {
      yield* all
    }
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.startsWith('Z_')) throw error
    throw new RowstreamError(
      'BAD_ENCODING',
      `The gzip data is damaged or cut short: ${(error as Error).message}.`,
    )
  } finally {
    void pieces.return()
  }
}

/**
 * Closing a socket that has unread bytes resets it, and the client may then never see an early
 * answer. So the rest of the upload is read and dropped for a while, once the answer has been sent.
 */
export function drainAfterAnswer(request: IncomingMessage, response: ServerResponse): void {
  const { socket } = request
  if (request.complete || !socket?.destroySoon || request.httpVersionMajor > 1) return
  const keepAlive = response.shouldKeepAlive
  response.shouldKeepAlive = true
  response.once('finish', () => {
    const timer = setTimeout(() => socket.destroy(), DRAIN_MS).unref()
    const drained = (): void => {
      clearTimeout(timer)
      socket.off('close', drained)
      if (!keepAlive) socket.destroySoon()
    }
    socket.on('close', drained)
    if (request.readableEnded) drained()
    else request.once('end', drained).removeAllListeners('readable').resume()
  })
}
