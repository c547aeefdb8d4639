import { isAscii, isUtf8 } from 'node:buffer'
import { countLines } from '../json/scan.js'
import { RowstreamError, shown } from '../errors.js'

/** Enough to see a byte order mark, or the zeros of UTF-16 that has none. */
const SNIFF_BYTES = 4
const EMPTY: Uint8Array = new Uint8Array(0)

/**
 * Spellings that Western European text does not have, but that other code pages give when they are read as
 * Windows-1252: Cyrillic and Greek make runs of accents; Central European letters turn up as the wrong kind of sound.
 */
const NOT_WESTERN = new RegExp(
  [
    '[À-ÿ]{3}',
    '(?<![a-zÀ-ÿ])[À-ÿ]{2}(?![a-zÀ-ÿ])',
    '[\\x80-\\x9fþðý¤¦¨¬¯¸¢¥]',
    'ñ(?![aeiouáéíóú])',
    'ã(?![oe])',
    'õ(?!e)',
    'ê(?![a-zç])',
    '[aeoy][èøæò]',
    '[èøæò][aeouáéí]',
    '[ìù][a-z]',
    '(?<![aou])ï',
    'œ(?![iu])',
    '[£³¹¾¼½ªº±¶×÷][a-z]{2}',
    '[a-z][¿¡£¾¼]',
    '[a-z]{3}[³¹]',
    // The accents of DOS and of the Mac turn up as punctuation, or as letters that make no sense there.
    '[a-z][‚ƒˆ˜]',
    '[a-z][„”“†‡•™‰‹›][a-z]',
    'ÿ[a-z]|[a-z]ÿ',
    '[b-df-hj-np-tv-z][šž](?![aeiouáéí])',
    '£[à-ÿ]',
  ].join('|'),
  'i',
)
/** Text around a piece's end, which is judged again with the next piece. */
const CONTEXT = 8

/**
 * Decodes text that arrives in pieces. A byte order mark decides the encoding, or else the given name. With neither it
 * is UTF-8, UTF-16 if it has that encoding's zeros, or Windows-1252 if it is not UTF-8 and reads as Western text.
 */
export class TextReader {
  #decoder: TextDecoder | undefined
  /** Bytes not yet decoded: the first few, or the start of a first character beyond ASCII. */
  #held = EMPTY
  #sniffed = false
  #guessed = false
  #context = ''
  #line = 1

  /** `remedy` is the hint for text that cannot be decoded. */
  constructor(
    private readonly remedy: string,
    private readonly declared?: string,
  ) {
    if (declared !== undefined) decoderFor(declared)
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
      const name = markedEncoding(bytes) ?? this.declared ?? unmarkedUtf16(bytes)
      if (name) this.#decoder = decoderFor(name)
    }
    if (!this.#decoder) {
      // ASCII reads the same in every candidate, so the choice waits for the first byte that is not.
      const first = isAscii(bytes) ? bytes.length : bytes.findIndex((byte) => byte > 0x7f)
      if (first === bytes.length || (bytes.length - first < SNIFF_BYTES && !last))
        return this.#hold(bytes, first)
      this.#guessed = ![2, 3, 4].some((length) => isUtf8(bytes.subarray(first, first + length)))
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
    if (this.#guessed) this.#checkWestern(text, last)
    return text
  }

  #checkWestern(text: string, last: boolean): void {
    const whole = this.#context + text
    const pattern = new RegExp(NOT_WESTERN, 'gi')
    // A match at either edge may lack the letters that would clear it.
    pattern.lastIndex = Math.max(0, this.#context.length - CONTEXT / 2)
    const match = pattern.exec(whole)
    if (!match || (!last && pattern.lastIndex === whole.length)) return
    const word = whole
      .slice(Math.max(whole.lastIndexOf('\n', match.index) + 1, match.index - 10), match.index + 12)
      .replace(/[\r\n].*/s, '')
    throw this.#error(
      text,
      match.index - this.#context.length,
      `is not UTF-8, and its code page is unclear: as windows-1252 it would read ${shown(word)}`,
    )
  }

  #error(text: string, at: number, problem: string): RowstreamError {
    return new RowstreamError(
      'BAD_ENCODING',
      `Line ${this.#line + countLines(text.slice(0, Math.max(0, at)))} ${problem}.`,
      { hint: this.remedy },
    )
  }
}

/** The text of a whole file, as an editor may have saved it. */
export function decodeFile(bytes: Uint8Array): string {
  return new TextReader('Save the file as UTF-8.').push(bytes, true)
}

function decoderFor(name: string): TextDecoder {
  try {
    return new TextDecoder(name, { fatal: true })
  } catch {
    throw new RowstreamError('BAD_ENCODING', `The encoding ${shown(name)} is not known.`, {
      hint: 'Use a name such as utf-8, utf-16le or windows-1250.',
    })
  }
}

function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, SNIFF_BYTES)
  if (start === 'fffe0000' || start === '0000feff') return 'utf-32'
  return start.startsWith('efbbbf')
    ? 'utf-8'
    : start.startsWith('fffe')
      ? 'utf-16le'
      : start.startsWith('feff')
        ? 'utf-16be'
        : undefined
}

function unmarkedUtf16([a, b, c, d]: Buffer): string | undefined {
  return a && b === 0 && c && d === 0
    ? 'utf-16le'
    : a === 0 && b && c === 0 && d
      ? 'utf-16be'
      : undefined
}
