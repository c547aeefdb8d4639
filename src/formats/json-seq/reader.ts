import { countLines, skipSpace, valueEnd } from '../../../core/json/scan.js'
import { type Reader, type Records, type SplitOptions, type Splitter, TooLong } from '../reader.js'

/** The record separator. */
export const RS = '\x1e'

/**
 * RFC 7464. A record may span lines; it is whole at the next RS, or at a line's end that follows a
 * complete value.
 */
class SequenceSplitter implements Splitter {
  rest = ''
  #line = 1
  readonly #maxLength: number

  constructor({ maxLength = Infinity }: SplitOptions = {}) {
    this.#maxLength = maxLength
  }

  push(text: string): Records {
    const pieces = text.split(RS)
    pieces[0] = this.rest + pieces[0]
    if (pieces.some((piece) => piece.length > this.#maxLength)) {
      throw new TooLong(this.#maxLength, this.#line)
    }
    const last = pieces[pieces.length - 1]
    const lastIsWhole = text.endsWith('\n') && valueEnd(last, skipSpace(last, 0)) >= 0
    this.rest = lastIsWhole ? '' : (pieces.pop() as string)
    const records: Records = { texts: [], lines: [] }
    for (const piece of pieces) {
      if (skipSpace(piece, 0) < piece.length) {
        records.texts.push(piece)
        records.lines.push(this.#line)
      }
      this.#line += countLines(piece)
    }
    return records
  }

  end(): Records {
    return this.push(RS)
  }
}

export const jsonSeqReader: Reader = {
  name: 'json-seq',
  mediaTypes: ['application/json-seq'],
  splitter: (options) => new SequenceSplitter(options),
}
