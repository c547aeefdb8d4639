import type { CellStyles, CellWriter } from '../rows/row-layout.js'
import { copyText } from './cell-writer.js'
import { writeInt2, writeInt4, writeInt8, writeUuid } from './write-numbers.js'
import { timeStyles } from './write-times.js'

const [LETTER_T, LETTER_F] = Buffer.from('tf')

const writeBoolean: CellWriter = (source, at, _length, out, to) => {
  out.setUint8(to, source.getUint8(at) === 0 ? LETTER_F : LETTER_T)
  return (to + 1) | 0
}

/**
 * Each kind as PostgreSQL's own text. A format overrides those that it spells otherwise.
 */
export const POSTGRES_TEXT: CellStyles = {
  text: { write: copyText },
  money: { write: copyText },
  decimal: { write: copyText },
  json: { write: copyText },
  jsonb: { write: copyText },
  bool: { write: writeBoolean },
  int2: { write: writeInt2 },
  int4: { write: writeInt4 },
  int8: { write: writeInt8 },
  uuid: { write: writeUuid },
  ...timeStyles({ separator: ' ', utc: '+00', minusInfinity: '-infinity' }),
}
