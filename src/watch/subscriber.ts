// What one subscriber has been sent of a feed, and what it is to be sent next.
//
// What must stay true: a status speaks of the rows that the subscriber has, and follows them.

import { resultStore } from '../../core/rows/result-store.js'
import type { Chunk } from '../../core/rows/row-source.js'
import type { Format } from '../formats/format.js'
import { WATCH_STATUS } from '../formats/sse/reader.js'
import { eventText } from '../formats/sse/writer.js'
import type { ResultFeed } from './result-feed.js'
import type { Result } from './result.js'

/** A result up to this size is copied, to go out in one write with what surrounds it. */
const SMALL_BYTES = 16 * 1024

export interface Wishes {
  format: Format
  /** Whether one result is wanted, and then the end. */
  isPoll: boolean
  wantsStatus: boolean
  /** The id of a result that it has already. */
  seen?: string | undefined
  /** That of its events, if it is one watch among several. */
  name?: string
}

export class Subscriber {
  isDone = false
  #seen: string | undefined
  /** The serial of the last status, once anything has been sent. */
  #told: number | undefined

  constructor(
    private readonly feed: ResultFeed,
    private readonly wishes: Wishes,
    private readonly signal: AbortSignal,
  ) {
    this.#seen = wishes.seen
  }

  /** Resolves when there is something to send. */
  async news(): Promise<void> {
    while (!this.#hasNews()) await this.feed.change(this.wishes.wantsStatus, this.signal)
  }

  /** What is newest when the first chunk is pulled. Nothing refers to the bytes afterwards. */
  *chunks(): Generator<Chunk, void, undefined> {
    if (!this.#hasNews()) return
    const { format, isPoll: last, name } = this.wishes
    const result = this.feed.newest as Result
    // Something must be sent for the response to open. And those who pass a chunk on refer to it
    // until they get another, which would keep a large result alive outside the store.
    const afterword = (): Chunk => {
      const text = this.#statusOf(result) || (last ? '' : (format.heartbeat as string))
      return { bytes: Buffer.from(text), rows: 0, last }
    }
    this.isDone = last
    if (result.id === this.#seen) return yield afterword()

    const { rows, size, id } = result
    const bytes = this.feed.lend(result, format)
    const head = Buffer.from(name ? `event: ${name}\n` : '')
    this.#seen = id
    try {
      if (size <= SMALL_BYTES) {
        const status = Buffer.from(this.#statusOf(result))
        return yield { bytes: joined(head, bytes, status), rows, last }
      }
      if (name) yield { bytes: head, rows: 0, last: false }
      yield { bytes, rows, last: false }
      yield afterword()
    } finally {
      resultStore.giveBack(result)
    }
  }

  #hasNews(): boolean {
    this.signal.throwIfAborted()
    const { newest, deadline } = this.feed
    if (!newest) return false
    if (newest.id === this.#seen) {
      return this.#told === undefined || (this.wishes.wantsStatus && this.#told !== deadline.serial)
    }
    if (resultStore.has(newest)) return true
    this.feed.hurry()
    return false
  }

  /** Empty if none is wanted. */
  #statusOf(sent: Result): string {
    const { format, wantsStatus, name } = this.wishes
    const { deadline, newest } = this.feed
    this.#told = deadline.serial
    if (!wantsStatus) return ''
    // Another result may have come while a slow reader was taking this one.
    const isNewest = newest?.id === sent.id
    const { at, ageMs } = isNewest ? newest : sent
    const status = {
      name,
      confirmedAt: at,
      ageMs: Math.round(ageMs),
      behind: deadline.isMissed || !isNewest,
      nextInMs: isNewest ? deadline.nextInMs : undefined,
    }
    if (!format.events) return `${JSON.stringify({ status })}\n`
    return eventText({ event: WATCH_STATUS, data: JSON.stringify(status) })
  }
}

function joined(head: Buffer, bytes: Buffer, tail: Buffer): Buffer {
  return head.length + tail.length === 0 ? bytes : Buffer.concat([head, bytes, tail])
}
