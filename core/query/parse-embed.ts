import { shown } from '../errors.js'
import type { QueryPairs } from './pairs.js'
import { parseName, quote, seesPunctuatedColumn } from './parse-field.js'
import type { Scanner } from './scanner.js'
import { type Embed, embedNamed } from './tree.js'

export type EmbedHead = Pick<Embed, 'name' | 'hint' | 'inner' | 'spread'>
type Named = Pick<Embed, 'name' | 'alias'>

/** A name, and then what only an embed goes on with. */
const EMBED_START = /(?:"(?:[^"\\]|\\.)*"\s*|(?:(?!->)[^.,:()!"])+)[(!]/sy
const JOIN_KIND = /(?<kind>inner|left)\s*(?=[(!])/y
const BODY_TOKEN = /"(?:[^"\\]|\\.)*"|[^()"]+|[()"]/sy

/** `[...]name[!hint][!inner](`, if an embed stands here. */
export function parseEmbedHead(scanner: Scanner): EmbedHead | undefined {
  const spread = scanner.take('...')
  if (!spread && (!scanner.peek(EMBED_START) || seesPunctuatedColumn(scanner))) return undefined
  const head: EmbedHead = { name: parseName(scanner, 'the name of a table'), inner: false, spread }
  while (scanner.match(/\s*!/y)) {
    const kind = scanner.match(JOIN_KIND)?.groups?.kind
    if (kind !== undefined) head.inner = kind === 'inner'
    else if (head.hint === undefined) head.hint = parseName(scanner, 'a hint, inner or left')
    else throw scanner.error('an embed takes only one hint')
  }
  scanner.skipSpace()
  scanner.expect('(', `"(" and the fields of ${shown(head.name)}`)
  return head
}

/** Goes past the parenthesis that closes an embed. */
export function skipEmbedBody(scanner: Scanner, name: string): void {
  let depth = 1
  while (depth > 0) {
    const token = scanner.match(BODY_TOKEN)?.[0]
    if (token === undefined) throw scanner.error(`expected ")" after the fields of ${shown(name)}`)
    if (token === '(') depth++
    if (token === ')') depth--
  }
}

/** The embed that a parameter such as `orders.limit` is for, and the pair as that embed sees it. */
export function addressee<T extends Named>(
  [name, value, slot]: QueryPairs[number],
  embeds: readonly T[],
): { embed: T; pair: QueryPairs[number] } | undefined {
  for (const known of embeds.flatMap(namesOf)) {
    const prefix = [`${known}.`, `${quote(known)}.`].find((start) => name.startsWith(start))
    if (prefix === undefined) continue
    return { embed: embedNamed(embeds, known) as T, pair: [name.slice(prefix.length), value, slot] }
  }
  return undefined
}

export function namesOf({ name, alias }: Named): string[] {
  return alias === undefined ? [name] : [alias, name]
}
