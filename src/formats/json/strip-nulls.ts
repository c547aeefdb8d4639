// Each pattern also matches every string, so that none is searched inside.

const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/.source
const NULL_FIELD = new RegExp(`${STRING}\\s*:\\s*null\\s*,?|(${STRING})`, 'g')
const LAST_COMMA = new RegExp(`,\\s*(?=\\})|(${STRING})`, 'g')

/** JSON text without the fields that are null, at any depth, as `json_strip_nulls` gives it. */
export function stripNulls(json: string): string {
  if (!json.includes('null')) return json
  return json.replace(NULL_FIELD, '$1').replace(LAST_COMMA, '$1')
}
