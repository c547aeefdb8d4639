// A name or two in Shift JIS is too little for statistics, and as Windows-1252 it is a few dashes,
// quotes and letters. Its structure tells more: a Western file is seldom valid Shift JIS from its
// first accent on, and then its signs stand where signs do.
//
// The patterns are of text that was read as Windows-1252.

/** How the first bytes of kana and of the common kanji read. */
const COMMON_LEAD = '[‚ƒˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ\\x81\\x8d\\x8f\\x90\\x9d]'
const PAIR = `(?:${COMMON_LEAD}|[à-ü])[^\\0-?]`
const HALF_WIDTH = '[¦-ß]'
/** Characters of Shift JIS, and ASCII letters among them. */
const WORD = new RegExp(`(?:${PAIR}|[¡-ßA-Za-z])+`, 'g')
const HAS_COMMON_PAIR = new RegExp(`^(?:${PAIR}|.)*?${COMMON_LEAD}`)
const ONLY_PAIRS = new RegExp(`^(?:${PAIR})+$`)
const TWO_PAIRS = new RegExp(`(?:${PAIR}){2}`)
const KATAKANA_NAME = new RegExp(`^(?![«»].*[«»]$)${HALF_WIDTH}{3,}$`)

/** In one case, or with a capital first. */
const LETTERS = '(?:\\p{Lu}+|\\p{Lu}?\\p{Ll}+)'
const WESTERN_WORD = new RegExp(
  `^[•–—]?[‚„‘’“‹«]{0,2}[¿¡€£]?(?:${LETTERS}(?:(?:[’–—]|™’)${LETTERS})*)?™?…?[’”“›»]{0,2}[–—\\]}]?$`,
  'u',
)
/** What stands for nothing in a cell, a capitalised word, or a sign before a delimiter or an escape. */
const WESTERN_CELL = /^(?:[•–—]+|“”|‘’|\p{Lu}\p{Ll}{3,})$|[•–—’”™](?:\||\\[nrt]|\\$)/u
/** French has it beside dashes and quotes. */
const NO_BREAK_SPACE = '\xa0'
const CELL_EDGE = /^[,;\t|"\r\n]?$/
const BEYOND_ASCII = /[^\0-\x7f]/
/** Up to the last character that can end a cell, and is never a second byte. */
const WHOLE_CELLS = /^.*[,;\t"\r\n]/s
/** Of a longer cell, the words so far are judged. */
const MAX_HELD = 256

/** Looks for Japanese in text that is being read as Windows-1252. */
export class JapaneseWatch {
  /** Nothing once the bytes have proved not to be Shift JIS. */
  #decoder: TextDecoder | undefined = new TextDecoder('shift_jis', { fatal: true })

  /** `held` is the text just before the first piece. */
  constructor(private held: string) {}

  /** Gives a word that is more likely Japanese than Western, and its place in `text`. */
  find(bytes: Uint8Array, text: string, last: boolean): { word: string; at: number } | undefined {
    try {
      this.#decoder?.decode(bytes, { stream: !last })
    } catch {
      this.#decoder = undefined
    }
    if (!this.#decoder) return undefined
    const { held } = this
    const all = held + text
    const whole = WHOLE_CELLS.exec(all)?.[0] ?? ''
    const judged = last || all.length - whole.length > MAX_HELD ? all : whole
    this.held = all.slice(judged.length)
    if (!BEYOND_ASCII.test(judged)) return undefined
    for (const { 0: word, index } of judged.matchAll(WORD)) {
      const edges = [judged.charAt(index - 1), judged.charAt(index + word.length)]
      const fillsCell = edges.every((edge) => CELL_EDGE.test(edge))
      if (isJapanese(word, fillsCell)) return { word, at: index - held.length }
    }
    return undefined
  }
}

function isJapanese(word: string, fillsCell: boolean): boolean {
  if (word.length > MAX_HELD || !BEYOND_ASCII.test(word) || WESTERN_CELL.test(word)) return false
  if (KATAKANA_NAME.test(word)) return true
  // The rarer kanji start with a small accented letter, as do år and ça.
  if (!HAS_COMMON_PAIR.test(word)) return false
  if (fillsCell && ONLY_PAIRS.test(word)) return true
  return (
    TWO_PAIRS.test(word) && !word.split(NO_BREAK_SPACE).every((part) => WESTERN_WORD.test(part))
  )
}
