const NEEDS_ESCAPE = /["\\]/

/** PostgreSQL's text for an array of these texts. The type's delimiter must be a comma. */
export function arrayText(elements: readonly (string | null | undefined)[]): string {
  return `{${elements.map(elementText).join()}}`
}

function elementText(text: string | null | undefined): string {
  if (text === null || text === undefined) return 'NULL'
  return `"${NEEDS_ESCAPE.test(text) ? text.replace(/["\\]/g, '\\$&') : text}"`
}
