/**
 * Writes items by the function that the application's own serializer compiler made for the whole
 * response.
 */
import { UnwritableValue } from '../../core/json/stringify-exact.js'
import type { ItemSerializer } from './item-serializer.js'
import { knownOfZod } from './standard-serializer.js'
import { zodElement } from './zod-rules.js'

/** `serialize` takes a list, unless its schema is that of one item. */
export function compiledSerializer(
  serialize: (value: never) => string,
  takes: 'list' | 'item',
): ItemSerializer {
  const written = (value: unknown): string => {
    try {
      // In JSON a line break can only be white space, and in most formats it would end the item.
      return String(serialize(value as never))
        .replace(/[\r\n]/g, '')
        .trim()
    } catch (cause) {
      throw Object.assign(new UnwritableValue("was refused by the route's serializer"), { cause })
    }
  }
  const write = (item: unknown): string => {
    const json = written(takes === 'list' ? [item] : item)
    const parsed = parsedOrNothing(json)
    if (takes === 'item' && parsed !== undefined) return json
    if (Array.isArray(parsed) && parsed.length === 1) return json.slice(1, -1).trim()
    throw new UnwritableValue("did not come out of the route's serializer as one JSON item")
  }
  return { write, suitsWire: false, needsObjects: true }
}

/**
 * The compiler may do more than its schema says, as with a `replacer`, so it is given every item.
 * But where the schema is Zod's, rows can be read for it with their positions.
 */
export function compiledListSerializer(
  serialize: (value: never) => string,
  list: object,
  compile: (list: object) => (value: never) => string,
): ItemSerializer {
  const remake = (item: { array(): object }): ItemSerializer => {
    const selected = item.array()
    return compiledListSerializer(compile(selected), selected, compile)
  }
  const { write } = compiledSerializer(serialize, 'list')
  return { write, ...knownOfZod(zodElement(list), remake, false) }
}

function parsedOrNothing(json: string): unknown {
  try {
    return JSON.parse(json)
  } catch {
    return undefined
  }
}
