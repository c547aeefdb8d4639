// PostgreSQL takes any text that does not start with \x for the bytes of that text. Bytes that are
// spelled in another notation must not be stored as their spelling.
import { shown } from '../../core/errors.js'
import { MAX_NAME_BYTES } from '../sql/nested-json.js'
import { inSlices } from './long-text.js'
import { BadValue } from './upload.js'
import type { ValueOptions } from './value-options.js'

/** As in 0x00FF and X'00FF'. */
const MARKED_HEX = /^(?:0x([\da-f]*)|x'([\da-f]*)')$/i
const HEX = /^[\da-f]+$/i
const BASE64 = /^[\w+/-]*={0,2}$/
/** Python's b'…', and \x with its backslash doubled. */
const QUOTED_BYTES = /^(b['"]|\\\\x)/
const OCTAL_BYTE = /^\\[0-3][0-7]{2}$/
/** Shorter runs of letters and digits are as likely to be words. */
const MIN_UNPADDED_BASE64 = 16

function looksEncoded(text: string): boolean {
  if (QUOTED_BYTES.test(text)) return true
  if (text.length % 2 === 0 && HEX.test(text)) return true
  if (text.length % 4 !== 0 || !BASE64.test(text)) return false
  return text.endsWith('=') || text.length >= MIN_UNPADDED_BASE64
}

function fromBase64(text: string): Buffer {
  const unwrapped = inSlices(text, (slice) => slice.split(/[\r\n]/).join(''))
  const hasStrayCharacter = unwrapped.replace(/={1,2}$/, '').length % 4 === 1
  if (!BASE64.test(unwrapped) || hasStrayCharacter) {
    throw new BadValue(`${shown(text)} does not fit _bytes=base64`)
  }
  return Buffer.from(unwrapped, 'base64')
}

export function byteaText(text: string, way: ValueOptions['bytes']): string {
  if (way === 'text') return `\\x${Buffer.from(text).toString('hex')}`
  if (way === 'base64') return `\\x${fromBase64(text).toString('hex')}`
  if (text.startsWith('\\x')) return text
  const marked = MARKED_HEX.exec(text.trim())
  if (marked) return `\\x${marked[1] ?? marked[2]}`
  if (way === 'hex') return `\\x${text}`
  if (!looksEncoded(text)) return text
  throw new BadValue(
    `${shown(text)} does not say how its bytes are written. ` +
      'Settle it with _bytes=hex, _bytes=base64 or _bytes=text',
    'AMBIGUOUS_VALUE',
  )
}

/** For the type `name`. */
export function fitName(text: string): string {
  if (Buffer.byteLength(text) <= MAX_NAME_BYTES) return text
  throw new BadValue(`${shown(text)} would be cut: the column keeps ${MAX_NAME_BYTES} bytes`)
}

/** For the type `"char"`. */
export function fitByte(text: string): string {
  if (Buffer.byteLength(text) > 1 && !OCTAL_BYTE.test(text)) {
    throw new BadValue(`${shown(text)} would be cut: the column keeps one byte`)
  }
  return text
}
