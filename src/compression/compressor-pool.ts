/**
 * A compressor holds up to a megabyte, so all responses share a few, and borrow one for each part.
 * What must stay true: a compressor's output refers back only to what directly precedes it in the
 * same response. So it starts afresh unless its last part was the one before its next.
 */
import { SHARED_COMPRESSORS } from '../../core/budgets.js'
import type { Part } from './coding.js'

export interface Compressor {
  /** Forgets all that it has seen, and only then compresses. */
  start(part: Part, isFirst: boolean): Promise<Buffer>
  continue(part: Part): Promise<Buffer>
}

interface Member {
  compressor: Compressor
  /** Stands for the last part that it compressed. */
  lastPart?: symbol | undefined
}

export class CompressorPool {
  readonly #idle: Member[] = []
  readonly #waiting: ((member: Member) => void)[] = []
  #made = 0

  constructor(private readonly createCompressor: () => Compressor) {}

  /** A function for one response's parts. Call it in their order; several may be under way. */
  forResponse(): (part: Part) => Promise<Buffer> {
    let latest: symbol | undefined
    return (part) => {
      const previous = latest
      latest = Symbol()
      return this.#compress(part, latest, previous)
    }
  }

  async #compress(part: Part, id: symbol, previous: symbol | undefined): Promise<Buffer> {
    const member = await this.#borrow(previous)
    const { compressor, lastPart } = member
    const isFirst = previous === undefined
    const continues = !isFirst && previous === lastPart
    member.lastPart = undefined
    try {
      const output = await (continues ? compressor.continue(part) : compressor.start(part, isFirst))
      member.lastPart = id
      return output
    } finally {
      const waiter = this.#waiting.shift()
      if (waiter) waiter(member)
      else this.#idle.push(member)
    }
  }

  async #borrow(previous: symbol | undefined): Promise<Member> {
    const same = this.#idle.findIndex(({ lastPart }) => lastPart === previous)
    const [idle] = this.#idle.splice(Math.max(same, 0), 1)
    if (idle) return idle
    if (this.#made === SHARED_COMPRESSORS) {
      return new Promise((resolve) => this.#waiting.push(resolve))
    }
    this.#made++
    return { compressor: this.createCompressor() }
  }
}
