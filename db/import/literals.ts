// The values inside PostgreSQL's text for an array, a range or a composite. One that its reader does
// not change stays as it was written, and text that is malformed is left for PostgreSQL to refuse.
import type { Cell } from './upload.js'

type Read = (text: string) => string

const QUOTED = String.raw`"[^"\\]*(?:(?:\\.|"")[^"\\]*)*"`
/** An array's dimensions, or a value. */
const IN_ARRAY = new RegExp(String.raw`^\s*\[[[\]\d:-]+=|${QUOTED}|[^\s{},"][^{},"]*`, 'gs')
const IN_RANGE = new RegExp(String.raw`${QUOTED}|[^\s{}()[\],"][^{}()[\],"]*`, 'gs')
const IN_COMPOSITE = new RegExp(String.raw`,|${QUOTED}|[^(),"]+`, 'gs')
const ESCAPE = /\\(.)|"(")/gs
const NO_ELEMENT = /^(null\s*$|\s*\[.*=$)/i
const EMPTY_RANGE = /^empty\s*$/i

export function quoted(text: Cell, ifNull: string): string {
  return text === null ? ifNull : `"${text.replace(/["\\]/g, '\\$&')}"`
}

function reread(token: string, read: Read): string {
  const escaped = token[0] === '"' ? token.slice(1, -1) : token.trim()
  const value = escaped.replace(ESCAPE, '$1$2')
  const result = read(value)
  return result === value ? token : quoted(result, '')
}

export function insideArray(read: Read): Read {
  return (text) => {
    if (!text.includes('{')) return text
    return text.replace(IN_ARRAY, (token) => (NO_ELEMENT.test(token) ? token : reread(token, read)))
  }
}

/** Also for a multirange. */
export function insideRange(read: Read): Read {
  return (text) =>
    text.replace(IN_RANGE, (token) => (EMPTY_RANGE.test(token) ? token : reread(token, read)))
}

/** `readers` has one for each field that needs it. */
export function insideComposite(readers: readonly (Read | undefined)[]): Read {
  return (text) => {
    let field = 0
    return text.trim().replace(IN_COMPOSITE, (token) => {
      if (token === ',') field++
      const read = readers[field]
      return read && token !== ',' ? reread(token, read) : token
    })
  }
}
