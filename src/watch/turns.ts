import type { Chunk } from '../../core/rows/row-source.js'

interface Turn {
  chunks: Iterable<Chunk>
  resolve(): void
  reject(error: unknown): void
}

/** Lets several senders write to one body, one at a time and in the order in which they asked. */
export class Turns {
  readonly #queue: Turn[] = []
  #end: { error: unknown } | undefined
  #wake = (): void => {}

  /** Resolves when all have been taken. A generator is not started before its turn. */
  send(chunks: Iterable<Chunk>): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#end) return reject(this.#end.error)
      this.#queue.push({ chunks, resolve, reject })
      this.#wake()
    })
  }

  /** Ends the body, with `error` if there is one. */
  close(error?: unknown): void {
    this.#end ??= { error }
    for (const { reject } of this.#queue.splice(0)) reject(this.#end.error)
    this.#wake()
  }

  async *body(): AsyncGenerator<Chunk, void, undefined> {
    while (!this.#end) {
      const turn = this.#queue.shift()
      if (turn) yield* take(turn)
      else {
        await new Promise<void>((wake) => {
          this.#wake = wake
        })
      }
    }
    if (this.#end.error !== undefined) throw this.#end.error
  }
}

/** A failure is its sender's alone. */
function* take({ chunks, resolve, reject }: Turn): Generator<Chunk, void, undefined> {
  try {
    yield* chunks
  } catch (error) {
    reject(error)
  } finally {
    resolve()
  }
}
