const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  // A parser would make a line feed of a bare one. More readers undo this than `_x000D_`.
  '\r': '&#13;',
}

/** What XML 1.0 cannot hold at all. With the `u` flag, only a lone surrogate matches. */
const NOT_XML = '\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff'
const HEX = '[\\da-fA-F]'
/** LibreOffice also accepts fewer than four digits, for a control character or an underscore. */
const CODE = `(?:${HEX}{4}|0{0,2}(?:1?${HEX}|5[fF]))`
/**
 * An underscore that would seem to start an escape, also one that the escape of the next character
 * would close. No other is escaped, because pandas does not undo it.
 */
const FALSE_ESCAPE = `_(?=x${CODE}[_${NOT_XML}])`
const ESCAPED = new RegExp(`[&<>\\r${NOT_XML}]|${FALSE_ESCAPE}`, 'gu')

function escapeCharacter(character: string): string {
  const code = character.charCodeAt(0)
  return ENTITIES[character] ?? `_x${code.toString(16).toUpperCase().padStart(4, '0')}_`
}

/** Text as the content of a cell's `<t>`. */
export function escapeText(text: string): string {
  return text.replace(ESCAPED, escapeCharacter)
}
