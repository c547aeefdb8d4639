// What a handler may return and is given, by its route's `stream` option and its reply's type.

import type { SseEvent } from '../formats/sse/event.js'
import type { BodyItemOf, ItemOf } from './schema-types.js'

/** `Plain` is what Fastify lets the handler return. */
export type StreamResult<Plain, Stream> = unknown extends Plain
  ? unknown extends DeclaredItem<Stream>
    ? unknown
    : Awaitable<Items<DeclaredItem<Stream>> | readonly DeclaredItem<Stream>[] | NoList>
  : Plain | Awaitable<Awaited<Plain> | Streamed<Awaited<Plain>, DeclaredItem<Stream>>>

/** A `Body` that is written out wins. */
export type WithBody<RouteGeneric, Stream> = Stream extends {
  body: infer Schema extends object | true
}
  ? RouteGeneric extends { Body: unknown }
    ? RouteGeneric
    : RouteGeneric & { Body: AsyncIterable<BodyItemOf<Schema>> }
  : RouteGeneric

type Awaitable<Value> = Value | Promise<Value>

/** `AsyncGenerator` allows nothing more, but makes the compiler explain a misfit by its items. */
type Items<Item> =
  | AsyncIterable<Item | SseEvent>
  | AsyncGenerator<Item | SseEvent>
  | IterableIterator<Item | SseEvent>

/** Such as an error's body, an envelope, a file or the reply itself. */
type NoList =
  | (object & { [Symbol.asyncIterator]?: never; [Symbol.iterator]?: never; then?: never })
  | { raw: unknown; sent: boolean }
  | Uint8Array
  | string
  | number
  | boolean
  | null
  | void

export type StatedItem<Stream> = [Stream] extends [{ item: infer Schema }]
  ? ItemOf<Schema>
  : unknown

type DeclaredItem<Stream> = StatedItem<Stream> &
  ([Stream] extends [{ key: readonly (infer Name extends string)[] }] ? Keyed<Name> : unknown)

type Keyed<Name extends string> = string extends Name ? unknown : { [Field in Name]: unknown }

/** A list as a stream of its items, or an object as an envelope. */
type Streamed<Reply, Declared> = Reply extends readonly (infer Item)[]
  ? Items<Sendable<Item> & Declared>
  : Reply extends object
    ? | { [Name in keyof Reply]: Reply[Name] | ListAsStream<Reply[Name], Declared> }
      | Envelope<Reply, Declared>
    : never

/** Only an object that holds a stream has its promises awaited and its functions called. */
export type Envelope<Reply, Declared = unknown> = Reply extends HasNoParts
  ? never
  : Parts<Reply, Declared> & HoldingStream<Reply>

type Parts<Reply, Declared> = {
  [Name in keyof Reply]: Part<Reply[Name], Declared> | Later<Reply[Name]>
}

type Part<Value, Declared> = Value extends HasNoParts
  ? Value | ListAsStream<Value, Declared>
  : Parts<Value, Declared>

type Later<Value> = Promise<Value> | (() => Awaitable<Value>)

type HoldingStream<Value> = Value extends readonly unknown[]
  ? Items<unknown>
  : Value extends HasNoParts
    ? never
    : { [Name in keyof Value]-?: { [Only in Name]: HoldingStream<Value[Name]> } }[keyof Value]

type HasNoParts =
  readonly unknown[] | Date | Uint8Array | string | number | bigint | boolean | null | void

export type ListAsStream<List, Declared = unknown> = List extends readonly (infer Item)[]
  ? Items<Sendable<Item> & Declared>
  : never

/** A row has a `Date` where its JSON has a string. */
export type Sendable<Item> = Item extends readonly unknown[] | Date
  ? Item
  : Item extends object
    ? { [Name in keyof Item]: Item[Name] | (string extends Item[Name] ? Date : never) }
    : Item
