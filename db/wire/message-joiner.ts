import { HEADER_BYTES } from '../../core/bytes/data-row.js'
import { messageEnd } from './messages.js'

const NOTHING: Buffer = Buffer.alloc(0)
/** So that the next split message, if a little longer, needs no new buffer. */
const SPARE_BYTES = 1024

/**
 * A message longer than this gets a buffer that is never used again, so whoever handles it may keep
 * a view of it.
 */
export const HUGE_MESSAGE_BYTES = 4 * 1024 * 1024

/**
 * Puts together the messages that are split across socket reads, and passes the rest on without
 * copying.
 */
export class MessageJoiner {
  #partial = NOTHING
  #length = 0

  /** `handle` deals with the whole messages from `at` on, and returns where it stopped. */
  constructor(private readonly handle: (bytes: Buffer, at: number, end: number) => number) {}

  push(bytes: Buffer, end: number): void {
    let at = 0
    while (this.#length > 0 && at < end) {
      const wanted =
        this.#length < HEADER_BYTES ? HEADER_BYTES : messageEnd(this.#partial, 0, this.#length)
      const stop = Math.min(end, at + wanted - this.#length)
      this.#keep(bytes, at, stop, wanted)
      at = stop
      if (messageEnd(this.#partial, 0, this.#length) === this.#length) {
        this.handle(this.#partial, 0, this.#length)
        if (this.#length > HUGE_MESSAGE_BYTES) this.#partial = NOTHING
        this.#length = 0
      }
    }
    if (at < end) at = this.handle(bytes, at, end)
    if (at < end) this.#keep(bytes, at, end, end - at)
  }

  #keep(bytes: Buffer, from: number, to: number, room: number): void {
    if (room > this.#partial.length) {
      const larger = Buffer.allocUnsafe(room + SPARE_BYTES)
      this.#partial.copy(larger, 0, 0, this.#length)
      this.#partial = larger
    }
    this.#length += bytes.copy(this.#partial, this.#length, from, to)
  }
}
