// The values inside PostgreSQL's text for an array, a range or a composite. One that its reader does
// not change stays as it was written, and text that is malformed is left for PostgreSQL to refuse.
import { BACKSLASH, QUOTE } from '../../core/json/scan.js'
import { type Growth, inSlices, TextBuilder } from './long-text.js'
import type { Cell } from './upload.js'

type Read = (text: string) => string

// Each finds a token, or the quote that opens one.
/** An array's dimensions, or a value. */
const IN_ARRAY = /^\s*\[[[\]\d:-]+=|"|[^\s{},"][^{},"]*/g
const IN_RANGE = /"|[^\s{}()[\],"][^{}()[\],"]*/g
const IN_COMPOSITE = /,|"|[^(),"]+/g
const ESCAPE = /\\.|""/gs
const NEEDS_ESCAPE = /["\\]/
const NO_ELEMENT = /^(null\s*$|\s*\[.*=$)/i
const EMPTY_RANGE = /^empty\s*$/i

function escaped(text: string): string {
  return text.split('\\').join('\\\\').split('"').join('\\"')
}

export function quoted(text: Cell, ifNull: string): string {
  if (text === null) return ifNull
  return `"${NEEDS_ESCAPE.test(text) ? inSlices(text, escaped) : text}"`
}

/** The index after the quote that closes the one at `opening`, or -1. */
function quotedEnd(text: string, opening: number): number {
  for (let at = opening + 1; at < text.length; at++) {
    const character = text.charCodeAt(at)
    if (character === QUOTE && text.charCodeAt(at + 1) !== QUOTE) return at + 1
    if (character === QUOTE || character === BACKSLASH) at++
  }
  return -1
}

/** Like `replace`, but a token at a time. */
function replaceTokens(text: string, pattern: RegExp, change: Read): string {
  const result = new TextBuilder()
  let copied = 0
  for (let end = 0; ;) {
    // `change` may use the same pattern.
    pattern.lastIndex = end
    const match = pattern.exec(text)
    if (!match) break
    end = match[0] === '"' ? quotedEnd(text, match.index) : pattern.lastIndex
    if (end < 0) break
    const token = text.slice(match.index, end)
    const changed = change(token)
    if (changed === token) continue
    result.add(text.slice(copied, match.index))
    result.add(changed)
    copied = end
  }
  return copied === 0 ? text : result.text + text.slice(copied)
}

function reread(token: string, read: Read, growth: Growth): string {
  const inner = token[0] === '"' ? token.slice(1, -1) : token.trim()
  const value = NEEDS_ESCAPE.test(inner) ? replaceTokens(inner, ESCAPE, (pair) => pair[1]) : inner
  const result = read(value)
  return result === value ? token : growth.count(token, quoted(result, ''))
}

export function insideArray(read: Read, growth: Growth): Read {
  const change: Read = (token) => (NO_ELEMENT.test(token) ? token : reread(token, read, growth))
  return (text) => (text.includes('{') ? replaceTokens(text, IN_ARRAY, change) : text)
}

/** Also for a multirange. */
export function insideRange(read: Read, growth: Growth): Read {
  const change: Read = (token) => (EMPTY_RANGE.test(token) ? token : reread(token, read, growth))
  return (text) => replaceTokens(text, IN_RANGE, change)
}

/** `readers` has one for each field that needs it. */
export function insideComposite(readers: readonly (Read | undefined)[], growth: Growth): Read {
  return (text) => {
    let field = 0
    return replaceTokens(text.trim(), IN_COMPOSITE, (token) => {
      if (token === ',') field++
      const read = readers[field]
      return read && token !== ',' ? reread(token, read, growth) : token
    })
  }
}
