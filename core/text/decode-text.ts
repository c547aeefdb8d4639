// Turns the bytes of a file into text, whatever program saved it. A wrong guess at the encoding
// would alter values silently, so text is refused unless it is valid in the encoding that was named
// or plausible in the one that was guessed.
import { isAscii, isUtf8 } from 'node:buffer'
import { countLines } from '../json/scan.js'
import { RowstreamError, shown } from '../errors.js'
import { JapaneseWatch } from './japanese-watch.js'
import { likelyCodePage, standardName } from './likely-code-page.js'
import { NOT_WESTERN } from './not-western.js'

/** Enough to see a byte order mark, or the zeros of UTF-16 that has none. */
const SNIFF_BYTES = 4
const EMPTY: Uint8Array = new Uint8Array(0)
const LAST_ASCII = 0x7f
/** The lengths that a character beyond ASCII can have in UTF-8. */
const UTF8_LENGTHS = [2, 3, 4]
/** In hex. UTF-32 comes first, since one of its marks starts like one of UTF-16. */
const BYTE_ORDER_MARKS = [
  { mark: 'fffe0000', encoding: 'utf-32' },
  { mark: '0000feff', encoding: 'utf-32' },
  { mark: 'efbbbf', encoding: 'utf-8' },
  { mark: 'fffe', encoding: 'utf-16le' },
  { mark: 'feff', encoding: 'utf-16be' },
]
/** Characters before and after the start of a doubtful spelling that a message quotes. */
const EXCERPT = { before: 10, after: 12 }
/** Text around a piece's end, which is judged again with the next piece. */
const CONTEXT = 8
/** Bytes on each side of a doubtful spelling that the detector is shown. */
const SAMPLE_REACH = 2048
/** A file that the detector has cleared this often is Western, and asking again only costs time. */
const ENOUGH_CLEARANCES = 8
const C1_CONTROL = /[\x80-\x9f]/

/**
 * Decodes text that arrives in pieces. A byte order mark decides the encoding, or else the given
 * name. With neither it is UTF-8, UTF-16 if it has that encoding's zeros, or Windows-1252 if it is
 * not UTF-8 and reads as Western text.
 */
export class TextReader {
  #decoder: TextDecoder | undefined
  /** Bytes not yet decoded: the first few, or the start of a first character beyond ASCII. */
  #held = EMPTY
  #sniffed = false
  #guessed = false
  #marked = false
  #clearances = 0
  #japanese: JapaneseWatch | undefined
  #context = ''
  #line = 1

  /** `remedy` is the hint for text that cannot be decoded. */
  constructor(
    private readonly remedy: string,
    private readonly declared?: string,
  ) {
    if (declared !== undefined) decoderFor(declared)
  }

  /** Whether the text is being read as Windows-1252, though nothing said so. */
  get guessed(): boolean {
    return this.#guessed
  }

  /** Whether the text began with a byte order mark. */
  get marked(): boolean {
    return this.#marked
  }

  push(piece: Uint8Array, last = false): string {
    const bytes =
      this.#held.length > 0
        ? Buffer.concat([this.#held, piece])
        : Buffer.from(piece.buffer, piece.byteOffset, piece.length)
    this.#held = EMPTY
    if (!this.#sniffed) {
      if (bytes.length < SNIFF_BYTES && !last) return this.#hold(bytes, 0)
      this.#sniffed = true
      const marked = markedEncoding(bytes)
      this.#marked = marked !== undefined
      const name = marked ?? this.declared ?? unmarkedUtf16(bytes)
      if (name) this.#decoder = decoderFor(name)
    }
    if (!this.#decoder) {
      // ASCII reads the same in every candidate, so the choice waits for the first byte that is
      // not.
      const first = isAscii(bytes) ? bytes.length : bytes.findIndex((byte) => byte > LAST_ASCII)
      const mayBeCut = bytes.length - first < SNIFF_BYTES && !last
      if (first === bytes.length || mayBeCut) return this.#hold(bytes, first)
      this.#guessed = !UTF8_LENGTHS.some((length) => isUtf8(bytes.subarray(first, first + length)))
      this.#decoder = new TextDecoder(this.#guessed ? 'windows-1252' : 'utf-8', {
        fatal: true,
        ignoreBOM: true,
      })
    }
    return this.#counted(this.#decode(this.#decoder, bytes, last))
  }

  #hold(bytes: Buffer, from: number): string {
    this.#held = Buffer.from(bytes.subarray(from))
    return this.#counted(bytes.toString('latin1', 0, from))
  }

  #counted(text: string): string {
    this.#line += countLines(text)
    this.#context = (this.#context + text.slice(-CONTEXT)).slice(-CONTEXT)
    return text
  }

  #decode(decoder: TextDecoder, bytes: Buffer, last: boolean): string {
    let text: string
    try {
      // Without `stream`, some versions of Node take Windows-1252 for Latin-1.
      text = decoder.decode(bytes, { stream: true }) + (last ? decoder.decode() : '')
    } catch {
      const lenient = new TextDecoder(decoder.encoding).decode(bytes)
      throw this.#error(
        lenient,
        Math.max(0, lenient.indexOf('\ufffd', SNIFF_BYTES)),
        `is not valid ${decoder.encoding}`,
      )
    }
    if (this.#guessed && this.#clearances < ENOUGH_CLEARANCES) this.#checkWestern(bytes, text, last)
    if (this.#guessed) this.#checkNotJapanese(bytes, text, last)
    if (decoder.encoding === 'euc-kr') this.#checkKorean(text)
    return text
  }

  /** Some versions of Node read the syllables that Windows added to EUC-KR as control codes. */
  #checkKorean(text: string): void {
    const at = text.search(C1_CONTROL)
    if (at < 0) return
    throw this.#error(text, at, 'has a character that euc-kr lacks', 'Save the file as UTF-8.')
  }

  #checkNotJapanese(bytes: Buffer, text: string, last: boolean): void {
    this.#japanese ??= new JapaneseWatch(this.#context)
    const found = this.#japanese.find(bytes, text, last)
    if (found) throw this.#unclear(text, found.at, found.word, 'shift_jis')
  }

  /** `text` has one character for each of `bytes`. */
  #checkWestern(bytes: Buffer, text: string, last: boolean): void {
    const whole = this.#context + text
    const pattern = new RegExp(NOT_WESTERN, 'gi')
    // A match at either edge may lack the letters that would clear it.
    pattern.lastIndex = Math.max(0, this.#context.length - CONTEXT / 2)
    const match = pattern.exec(whole)
    if (!match || (!last && pattern.lastIndex === whole.length)) return
    const at = match.index - this.#context.length
    const around = [Math.max(0, at - SAMPLE_REACH), at + SAMPLE_REACH]
    const likely = likelyCodePage(bytes.subarray(...around))
    const agrees = likely?.text === text.slice(...around)
    if (agrees && likely.confident) {
      this.#clearances++
      return
    }
    const lineStart = whole.lastIndexOf('\n', match.index) + 1
    const start = Math.max(lineStart, match.index - EXCERPT.before)
    const word = whole.slice(start, match.index + EXCERPT.after).replace(/[\r\n].*/s, '')
    throw this.#unclear(text, at, word, agrees ? undefined : likely?.name)
  }

  #unclear(text: string, at: number, word: string, likely?: string): RowstreamError {
    return this.#error(
      text,
      at,
      `is not UTF-8, and its code page is unclear: as windows-1252 it would read ${shown(word)}`,
      likely ? `${this.remedy} It may be ${likely}.` : this.remedy,
    )
  }

  #error(text: string, at: number, problem: string, hint = this.remedy): RowstreamError {
    const line = this.#line + countLines(text.slice(0, Math.max(0, at)))
    return new RowstreamError('BAD_ENCODING', `Line ${line} ${problem}.`, { hint })
  }
}

/** The text of a whole file, as an editor may have saved it. */
export function decodeFile(bytes: Uint8Array): string {
  return new TextReader('Save the file as UTF-8.').push(bytes, true)
}

function decoderFor(name: string): TextDecoder {
  try {
    return new TextDecoder(standardName(name), { fatal: true })
  } catch {
    throw new RowstreamError('BAD_ENCODING', `The encoding ${shown(name)} is not known.`, {
      hint: 'Use a name such as utf-8, utf-16le or windows-1250.',
    })
  }
}

function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, SNIFF_BYTES)
  return BYTE_ORDER_MARKS.find(({ mark }) => start.startsWith(mark))?.encoding
}

/** In UTF-16, every other byte of Latin text is zero. */
function unmarkedUtf16([a, b, c, d]: Buffer): string | undefined {
  if (a && b === 0 && c && d === 0) return 'utf-16le'
  if (a === 0 && b && c === 0 && d) return 'utf-16be'
  return undefined
}
