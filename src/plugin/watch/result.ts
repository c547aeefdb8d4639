import { createHash } from 'node:crypto'
import type { Format } from '../../formats/format.js'

const ID_PREFIX = 'result-'
const ID_LENGTH = 22

export function isResultId(id: string): boolean {
  return id.startsWith(ID_PREFIX) && id.length === ID_PREFIX.length + ID_LENGTH
}

/** What one look found. */
export class Result {
  /** Equal for equal rows, on any instance. */
  readonly id: string
  readonly #spelled = new Map<Format, Buffer>()

  /** `json` is the array of the rows. */
  constructor(
    private readonly json: Buffer,
    readonly rows: number,
    private readonly at: Date,
  ) {
    this.id = ID_PREFIX + createHash('sha256').update(json).digest('base64url').slice(0, ID_LENGTH)
  }

  /** As a line or an event. All subscribers are sent the same bytes. */
  in(format: Format): Buffer {
    let bytes = this.#spelled.get(format)
    if (!bytes) {
      const [before, after] = format.aroundResult?.(this.id) as [string, string]
      const head = `${before}"at":"${this.at.toISOString()}","rows":`
      bytes = Buffer.concat([Buffer.from(head), this.json, Buffer.from(after)])
      this.#spelled.set(format, bytes)
    }
    return bytes
  }
}
