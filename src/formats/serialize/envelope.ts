import { quote } from '../../../core/json/stringify-exact.js'
import { explainUnwritable } from './item-context.js'
import type { ItemSchema } from './item-schema.js'
import { type Envelope, isEnvelope, isItemStream, type Items, someProperty } from './items.js'
import type { SerializeOptions } from './options.js'
import { type Body, serialize } from './serialize.js'

/** The schema of a property, or of its items if it is `streamed`. Nothing if it is hidden. */
export type PropertySchemas = (path: readonly string[], streamed: boolean) => ItemSchema | undefined

/** JSON text, or a list that is yet to be read. */
type Piece = string | { items: Items; schema: ItemSchema }

/** Writes a JSON object, and the lists in it as they come. The format must be `embeddable`. */
export async function* serializeEnvelope(
  envelope: Envelope,
  schemaOf: PropertySchemas,
  options: SerializeOptions,
): Body {
  // What has been written since the last list.
  let text = ''
  for await (const piece of piecesOf(envelope, [], schemaOf)) {
    if (typeof piece === 'string') {
      text += piece
      continue
    }
    for await (const { bytes, rows } of serialize(piece.items, piece.schema, options)) {
      yield { bytes: text ? Buffer.concat([Buffer.from(text), bytes]) : bytes, rows, last: false }
      text = ''
    }
  }
  yield { bytes: Buffer.from(text), rows: 0, last: true }
}

async function* piecesOf(
  envelope: Envelope,
  above: readonly string[],
  schemaOf: PropertySchemas,
): AsyncGenerator<Piece, void, undefined> {
  yield '{'
  let comma = ''
  for (const name of inWritingOrder(envelope)) {
    // Read only now, since the rows before it may have changed it.
    const given = envelope[name]
    const path = [...above, name]
    const schema = schemaOf(path, isItemStream(given))
    if (!schema) continue
    const value = isItemStream(given) ? given : await computed(given, envelope)
    if (value === undefined) continue
    yield `${comma}${quote(name)}:`
    comma = ','
    if (isItemStream(given)) yield { items: given, schema }
    else if (isInParts(given)) yield* piecesOf(given, path, schemaOf)
    else yield written(value, schema, path)
  }
  yield '}'
}

function computed(property: unknown, envelope: Envelope): unknown {
  return typeof property === 'function' ? property.call(envelope) : property
}

function isInParts(value: unknown): value is Envelope {
  return isEnvelope(value) || (someProperty(value, isFunction) && !('toJSON' in Object(value)))
}

function written(value: unknown, schema: ItemSchema, path: readonly string[]): string {
  try {
    return schema.write(value)
  } catch (error) {
    throw explainUnwritable(error, quote(path.join('.')))
  }
}

const isGetter = (object: Envelope, name: string): boolean =>
  Object.getOwnPropertyDescriptor(object, name)?.get !== undefined

const isFunction = (object: Envelope, name: string): boolean =>
  name !== 'toJSON' && typeof object[name] === 'function'

const isComputed = (object: Envelope, name: string): boolean =>
  isGetter(object, name) || isFunction(object, name)

/** A function or a getter may sum up the rows, so it comes after them wherever it stands. */
function inWritingOrder(envelope: Envelope): string[] {
  const names = Object.keys(envelope)
  const hasRows = (name: string): boolean =>
    isItemStream(envelope[name]) || isEnvelope(envelope[name])
  const early = names.slice(0, names.findLastIndex(hasRows) + 1)
  const mustWait = (name: string): boolean =>
    (isComputed(envelope, name) || someProperty(envelope[name], isComputed)) && !hasRows(name)
  return [
    ...early.filter((name) => !mustWait(name)),
    ...early.filter(mustWait),
    ...names.slice(early.length),
  ]
}

/** A promise is awaited only in its turn, or never. Until then its failure must not end the process. */
export function holdFailures(envelope: Envelope): void {
  someProperty(envelope, (object, name) => {
    const value: unknown = Object.getOwnPropertyDescriptor(object, name)?.value
    if (value instanceof Promise) value.catch(() => {})
    return false
  })
}
