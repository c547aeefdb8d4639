import { SPACE } from '../../../core/json/scan.js'
import {
  FramingError,
  NDJSON_TYPE,
  type Reader,
  type Records,
  type SplitOptions,
  type Splitter,
} from '../reader.js'

/** A record per line. Blank lines are skipped. */
class LineSplitter implements Splitter {
  rest = ''
  #line = 0
  readonly #maxLength: number

  constructor({ maxLength = Infinity }: SplitOptions = {}) {
    this.#maxLength = maxLength
  }

  push(text: string): Records {
    const pieces = text.split('\n')
    pieces[0] = this.rest + pieces[0]
    this.rest = pieces.pop() as string
    const lines = new Array<number>(pieces.length)
    let kept = 0
    for (const piece of pieces) {
      this.#checkLength(piece)
      this.#line++
      if (piece.charCodeAt(0) > SPACE || piece.trim() !== '') {
        pieces[kept] = piece
        lines[kept++] = this.#line
      }
    }
    this.#checkLength(this.rest)
    pieces.length = kept
    lines.length = kept
    return { texts: pieces, lines }
  }

  end(): Records {
    return this.push('\n')
  }

  #checkLength(line: string): void {
    if (line.length > this.#maxLength) {
      throw new FramingError(
        `the record is longer than ${this.#maxLength} characters`,
        this.#line + 1,
        true,
      )
    }
  }
}

export const ndjsonReader: Reader = {
  name: 'ndjson',
  mediaTypes: [NDJSON_TYPE, 'application/ndjson'],
  splitter: (options) => new LineSplitter(options),
}

/** The same lines under another name. */
export const jsonlReader: Reader = {
  ...ndjsonReader,
  name: 'jsonl',
  mediaTypes: ['application/jsonl'],
}
