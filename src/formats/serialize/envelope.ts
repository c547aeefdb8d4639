import { quote } from '../../../core/json/stringify-exact.js'
import { explainUnwritable } from './item-context.js'
import type { ItemSchema } from './item-schema.js'
import { type Envelope, isItemStream } from './items.js'
import type { SerializeOptions } from './options.js'
import { type Body, serialize } from './serialize.js'

/** The schema of a property, or of its items if it is `streamed`. Nothing if it is hidden. */
export type PropertySchemas = (name: string, streamed: boolean) => ItemSchema | undefined

/** Writes a JSON object, and the lists in it as they come. The format must be `embeddable`. */
export async function* serializeEnvelope(
  envelope: Envelope,
  schemaOf: PropertySchemas,
  options: SerializeOptions,
): Body {
  // What has been written since the last list.
  let text = '{'
  let comma = ''
  for (const name of inWritingOrder(envelope)) {
    // Read only now, since the rows before it may have changed it.
    const value = envelope[name]
    const streamed = isItemStream(value)
    const schema = schemaOf(name, streamed)
    if (!schema || value === undefined) continue
    text += `${comma}${quote(name)}:`
    comma = ','
    if (streamed) {
      for await (const { bytes, rows } of serialize(value, schema, options)) {
        yield { bytes: text ? Buffer.concat([Buffer.from(text), bytes]) : bytes, rows, last: false }
        text = ''
      }
      continue
    }
    try {
      text += schema.write(await value)
    } catch (error) {
      throw explainUnwritable(error, quote(name))
    }
  }
  yield { bytes: Buffer.from(`${text}}`), rows: 0, last: true }
}

/** A getter may sum up the rows, so it comes after them wherever it stands. */
function inWritingOrder(envelope: Envelope): string[] {
  const names = Object.keys(envelope)
  const lastList = names.findLastIndex((name) => isItemStream(envelope[name]))
  const early = names.slice(0, lastList + 1)
  const mustWait = (name: string): boolean =>
    Object.getOwnPropertyDescriptor(envelope, name)?.get !== undefined &&
    !isItemStream(envelope[name])
  return [
    ...early.filter((name) => !mustWait(name)),
    ...early.filter(mustWait),
    ...names.slice(lastList + 1),
  ]
}
