import { isUtf8 } from 'node:buffer'
import { BACKSLASH } from '../../core/json/scan.js'
import { BadValue } from '../../db/import/upload.js'

const CONTROLS: Record<string, number> = { b: 8, t: 9, n: 10, v: 11, f: 12, r: 13 }
const NUMBERED_BYTE = /^(?:([0-7]{1,3})|x([\da-fA-F]{1,2}))/
const LONGEST_ESCAPE = 3

/** Undoes the escapes in a cell of COPY's text format. A numbered one is a byte of UTF-8. */
export function fromCopyText(cell: string): string {
  if (!cell.includes('\\')) return cell
  const bytes = Buffer.from(cell)
  let length = 0
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] !== BACKSLASH) {
      bytes[length++] = bytes[at]
      continue
    }
    at++
    if (at === bytes.length) {
      throw new BadValue(
        'a backslash ends the cell; COPY writes a tab as \\t, and a line end as \\n',
      )
    }
    const letter = String.fromCharCode(bytes[at])
    const mayBeNumbered = letter === 'x' || (letter >= '0' && letter <= '7')
    const numbered =
      mayBeNumbered && NUMBERED_BYTE.exec(bytes.toString('latin1', at, at + LONGEST_ESCAPE))
    if (numbered) {
      const [whole, octal, hex] = numbered
      bytes[length++] = octal ? parseInt(octal, 8) : parseInt(hex, 16)
      at += whole.length - 1
    } else {
      bytes[length++] = CONTROLS[letter] ?? bytes[at]
    }
  }
  const plain = bytes.subarray(0, length)
  if (!isUtf8(plain)) throw new BadValue('the escapes in this cell are not UTF-8', 'BAD_ENCODING')
  return plain.toString()
}
