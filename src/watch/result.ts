import { createHash } from 'node:crypto'
import type { Format } from '../formats/format.js'

/** src/plugin/resume.ts tells an id of this shape from a position. */
const ID_PREFIX = 'result-'
const ID_LENGTH = 22

const NO_ROWS = Buffer.alloc(0)

/** What one poll found. It holds its rows once, or once for each format that it was sent in. */
export class Result {
  /** Equal for equal rows, on any instance. */
  readonly id: string
  /** Of one copy of the rows, in bytes. */
  readonly size: number
  readonly #spelled = new Map<Format, Buffer>()

  /** `json` is the array of the rows. `began` is its query's start, also by `performance.now()`. */
  constructor(
    private json: Buffer,
    readonly rows: number,
    private readonly began: { at: Date; clock: number },
  ) {
    this.id = ID_PREFIX + createHash('sha256').update(json).digest('base64url').slice(0, ID_LENGTH)
    this.size = json.length
  }

  get at(): string {
    return this.began.at.toISOString()
  }

  get ageMs(): number {
    return performance.now() - this.began.clock
  }

  needsCopyFor(format: Format): boolean {
    return this.#spelled.size > 0 && !this.#spelled.has(format)
  }

  /** As a line or an event. All subscribers are sent the same bytes. */
  in(format: Format): Buffer {
    let bytes = this.#spelled.get(format)
    if (!bytes) {
      const [before, after] = format.aroundResult?.(this.id) as [string, string]
      const head = Buffer.from(`${before}"at":"${this.at}","rows":`)
      bytes = Buffer.concat([head, this.json, Buffer.from(after)])
      this.json = bytes.subarray(head.length, head.length + this.size)
      this.#spelled.set(format, bytes)
    }
    return bytes
  }

  /** Its id still tells whether the next result is another. */
  dropRows(): void {
    this.json = NO_ROWS
    this.#spelled.clear()
  }
}
