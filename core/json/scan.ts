// Finds where JSON values start and end without building them. Whether they are valid is for
// `JSON.parse` to say.

export const QUOTE = 0x22
export const BACKSLASH = 0x5c
export const COMMA = 0x2c
export const NEWLINE = 0x0a
export const SPACE = 0x20
export const OPEN_BRACE = 0x7b
export const CLOSE_BRACE = 0x7d
export const OPEN_BRACKET = 0x5b
export const CLOSE_BRACKET = 0x5d

/** Up to this length, looking at each character is cheaper than a search that may run past it. */
const SHORT_SPAN = 256

export function countLines(text: string, from = 0, to = text.length): number {
  let count = 0
  if (to - from <= SHORT_SPAN) {
    for (let at = from; at < to; at++) {
      if (text.charCodeAt(at) === NEWLINE) count++
    }
    return count
  }
  let at = text.indexOf('\n', from)
  while (at >= 0 && at < to) {
    count++
    at = text.indexOf('\n', at + 1)
  }
  return count
}

export function skipSpace(text: string, at: number): number {
  while (at < text.length && text.charCodeAt(at) <= SPACE) at++
  return at
}

/** The index after the string whose opening quote is at `at`, or -1 if the text ends first. */
function stringEnd(text: string, at: number): number {
  for (at = text.indexOf('"', at + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let escapes = 0
    while (text.charCodeAt(at - 1 - escapes) === BACKSLASH) escapes++
    if (escapes % 2 === 0) return at + 1
  }
  return -1
}

export class TooDeep extends Error {}

/** The index after the value that starts at `at`, or -1 if the text ends before that is certain. */
export function valueEnd(text: string, at: number, maxDepth = Infinity): number {
  let depth = 0
  while (at < text.length) {
    const character = text.charCodeAt(at)
    if (character === QUOTE) {
      at = stringEnd(text, at)
      if (at < 0 || depth === 0) return at
      continue
    }
    if (character === OPEN_BRACE || character === OPEN_BRACKET) {
      depth++
      if (depth > maxDepth) throw new TooDeep()
    } else if (character === CLOSE_BRACE || character === CLOSE_BRACKET) {
      // At depth 0 the bracket closes what is around the value, and is no part of it.
      if (depth === 0) return at
      if (depth === 1) return at + 1
      depth--
    } else if (depth === 0 && (character === COMMA || character <= SPACE)) {
      return at
    }
    at++
  }
  return -1
}

/**
 * The members of a valid JSON object or array, each as its own JSON text. An array's have no name.
 */
export function* members(text: string): Generator<[name: string | undefined, json: string]> {
  let at = skipSpace(text, 0)
  const named = text.charCodeAt(at) === OPEN_BRACE
  const closer = named ? CLOSE_BRACE : CLOSE_BRACKET
  at = skipSpace(text, at + 1)
  while (text.charCodeAt(at) !== closer) {
    let name: string | undefined
    if (named) {
      const end = stringEnd(text, at)
      name = JSON.parse(text.slice(at, end)) as string
      const colon = skipSpace(text, end)
      at = skipSpace(text, colon + 1)
    }
    const end = valueEnd(text, at)
    yield [name, text.slice(at, end)]
    at = skipSpace(text, end)
    if (text.charCodeAt(at) === COMMA) at = skipSpace(text, at + 1)
  }
}
