// For the formats that have columns: an application's item as fields, taken from its JSON.

import { members } from '../../core/json/scan.js'

/** The name of the field, for items that are no objects. */
export const ONLY_FIELD = 'value'

/** Each field's JSON by its name. */
export function fieldsOf(json: string): Map<string, string> {
  if (json[0] !== '{') return new Map([[ONLY_FIELD, json]])
  return new Map(members(json) as Iterable<[string, string]>)
}

/** The text of a JSON string. Any other value stays as it is written. */
export function unquoted(json: string): string {
  if (json[0] !== '"') return json
  return json.includes('\\') ? (JSON.parse(json) as string) : json.slice(1, -1)
}
