/** A column of the source, or of a table that it refers to. */
export interface Field {
  column: string
  /** The relationship, as `select` spells it. */
  via?: string
}

/** Patterns for a name, bare or in quotes, and for a relationship. They need the flags `su`. */
export const NAME = String.raw`(?:"(?:[^"\\]|\\.)*"|[\p{L}\p{N}_$]+)`
export const RELATIONSHIP = `${NAME}(?:!${NAME})?`

const PLAIN_NAME = /^[a-z]\w*$/i
const GRAMMAR_WORDS = ['select', 'order', 'limit', 'offset', 'and', 'or']

export function quoted(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`
}

export function unquoted(text: string): string {
  return /^".*"$/s.test(text) ? text.slice(1, -1).replace(/\\(.)/gs, '$1') : text
}

/** A column as the query grammar names it. */
export function spelled(name: string): string {
  return PLAIN_NAME.test(name) && !GRAMMAR_WORDS.includes(name) ? name : quoted(name)
}

/** `total`, or `customers(name)`. */
export function spellField({ column, via }: Field): string {
  return via === undefined ? spelled(column) : `${via}(${spelled(column)})`
}

export function sameField(a: Field | undefined, b: Field | undefined): boolean {
  return a?.column === b?.column && a?.via === b?.via
}

export function fieldLabel({ column, via }: Field): string {
  return via === undefined ? column : `${via} › ${column}`
}
