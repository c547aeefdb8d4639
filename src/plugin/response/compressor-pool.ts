/**
 * A compressor holds up to a megabyte, so all responses share a few, and borrow one for each slice.
 * What must stay true: a compressor's output refers back only to what directly precedes it in the
 * same response. So it starts afresh unless its last slice was also its borrower's last.
 */
import type { Transform } from 'node:stream'

/** Flushes after every write, so that its output always ends between two bytes. */
type Engine = Transform

/** As many as Node has threads to run them on, by default. */
const MAX_COMPRESSORS = 4
const NOTHING = Buffer.alloc(0)

export interface Compressed {
  bytes: Buffer
  /** What the engine wrote ahead of any data when it last started afresh. */
  preamble: Buffer
  /** To be given back with the response's next slice. */
  receipt: symbol
}

class Compressor {
  /** Stands for the last slice that it compressed. */
  receipt = Symbol()
  #preamble: Buffer = NOTHING
  readonly #output: Buffer[] = []
  #engine: Engine | undefined

  constructor(private readonly createEngine: () => Engine) {}

  async compress(slice: Buffer, previous: symbol | undefined): Promise<Compressed> {
    const continues = previous === this.receipt
    this.receipt = Symbol()
    if (!continues || !this.#engine) {
      // Not `reset()`, which makes brotli forget its quality and window.
      this.#engine?.destroy()
      this.#engine = this.createEngine().on('data', (bytes: Buffer) => this.#output.push(bytes))
      this.#output.length = 0
      this.#preamble = await this.#write(this.#engine, NOTHING)
    }
    return {
      bytes: await this.#write(this.#engine, slice),
      preamble: this.#preamble,
      receipt: this.receipt,
    }
  }

  #write(engine: Engine, bytes: Buffer): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      engine.once('error', reject)
      engine.write(bytes, (error) => {
        if (error) return reject(error)
        engine.off('error', reject)
        while (engine.read() !== null);
        resolve(Buffer.concat(this.#output.splice(0)))
      })
    })
  }
}

export class CompressorPool {
  readonly #idle: Compressor[] = []
  readonly #waiting: ((compressor: Compressor) => void)[] = []
  #made = 0

  constructor(private readonly createEngine: () => Engine) {}

  /** `previous` is the receipt for the slice before this one in the same response. */
  async compress(slice: Buffer, previous: symbol | undefined): Promise<Compressed> {
    const compressor = await this.#borrow(previous)
    try {
      return await compressor.compress(slice, previous)
    } finally {
      const waiter = this.#waiting.shift()
      if (waiter) waiter(compressor)
      else this.#idle.push(compressor)
    }
  }

  async #borrow(previous: symbol | undefined): Promise<Compressor> {
    const same = this.#idle.findIndex(({ receipt }) => receipt === previous)
    const [idle] = this.#idle.splice(Math.max(same, 0), 1)
    if (idle) return idle
    if (this.#made === MAX_COMPRESSORS) return new Promise((resolve) => this.#waiting.push(resolve))
    this.#made++
    return new Compressor(this.createEngine)
  }
}
