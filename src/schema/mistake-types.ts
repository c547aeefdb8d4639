// Finds what is wrong with a stream's items or options, and words it. A mistake is a string literal
// type, which stands in place of the type that was wanted, so that the compiler prints it. `never`
// means that none was found, also where the types tell too little.

import type { StatedColumn } from '../formats/serialize/stated-columns.js'
import type { SseEvent } from '../formats/sse/event.js'
import type { Sendable, StatedItem } from './stream-types.js'

/** `Wanted`, unless there is a mistake. */
export type Unless<Mistake, Wanted> = [Mistake] extends [never] ? Wanted : Mistake

/** The mistake as that of an object's property, which is where the compiler will then point. */
export type At<Name extends string, Mistake> = [Mistake] extends [never]
  ? never
  : { [Property in Name]: Mistake }

/** In what a handler returns. `Plain` is what Fastify lets it return. */
export type WrongResult<Result, Plain, Stream> =
  WrongItem<ItemIn<Result>, StatedItem<Stream>> | WrongReply<Resolved<Result>, Resolved<Plain>>

/** In a route's `stream` option. */
export type WrongOption<Result, Plain, Stream> =
  | At<'key', WrongKey<Stream, ItemIn<Result>>>
  | At<'columns', WrongRouteColumns<Result, Plain, Stream>>

export type WrongRouteColumns<Result, Plain, Stream> = [Stream] extends [{ columns: infer Columns }]
  ? WrongColumns<Columns, ItemIn<Result>, KeyOfAny<StatedItem<Stream>> | KeyOfAny<ItemIn<Plain>>>
  : never

/** A column may also be for a field that only a schema has, whose names are `Stated`. */
export type WrongColumns<Columns, Item, Stated> = Columns extends object
  ? string extends keyof Columns
    ? never
    : {
        [Name in keyof Columns & string]:
          (Name extends FieldOf<Item> | Stated ? never : NoField<Name>) | WrongColumn<Columns[Name]>
      }[keyof Columns & string]
  : never

type WrongColumn<Column> = Column extends object
  ? | `A column takes title and type, and not ${Exclude<keyof Column & string, keyof StatedColumn>}`
    | `There is no column type ${Exclude<TypeOf<Column>, StatedColumn['type']>}`
  : never

type TypeOf<Column> = Column extends { type: infer Type extends string }
  ? string extends Type
    ? never
    : Type
  : never

type WrongKey<Stream, Item> = Stream extends { key: readonly (infer Name extends string)[] }
  ? string extends Name
    ? never
    : NoField<Exclude<Name, FieldOf<Item>>>
  : never

type NoField<Name extends string> = `The items have no field ${Name}`

/** Any name, if nothing is known of the items. */
type FieldOf<Item> = [Item] extends [never]
  ? string
  : unknown extends Item
    ? string
    : KeyOfAny<Item>

type KeyOfAny<Union> = Union extends unknown ? keyof Union : never

export type WrongItem<Item, Wanted> = unknown extends Wanted ? never : WrongValue<Item, Wanted, ''>

/** Only for a stream or an envelope: all else is Fastify's to explain. */
type WrongReply<Given, Reply> = Given extends unknown
  ? [StreamedIn<Given>] extends [never]
    ? never
    : WrongValue<Written<Given>, Resembling<Reply, Written<Given>>, ''>
  : never

/** Leaves out the replies of other statuses. */
type Resembling<Reply, Given> = Reply extends object
  ? [keyof Reply & keyof Given] extends [never]
    ? never
    : Reply
  : never

/** `Path` leads to the value, as in `customer.name`. */
type WrongValue<Given, Wanted, Path extends string> = unknown extends Given
  ? never
  : Given extends Wanted | SseEvent
    ? never
    : Given extends readonly (infer Element)[]
      ? [ElementOf<Wanted>] extends [never]
        ? WrongType<Wanted, Path>
        : WrongValue<Element, Sendable<ElementOf<Wanted>>, Path>
      : [WithFields<Given>] extends [never]
        ? WrongType<Wanted, Path>
        : [WithFields<Wanted>] extends [never]
          ? WrongType<Wanted, Path>
          : WrongFields<Given, WithFields<Wanted>, Path>

type WrongFields<Given, Wanted, Path extends string> = Path extends TooDeep
  ? never
  : {
      [Name in keyof Wanted & string]: Name extends keyof Given
        ? WrongValue<Given[Name], Wanted[Name], Below<Path, Name>>
        : object extends Pick<Wanted, Name>
          ? never
          : `The field ${Below<Path, Name>} is missing`
    }[keyof Wanted & string]

type WrongType<Wanted, Path extends string> = [Wanted] extends [never]
  ? never
  : Path extends ''
    ? 'The items have the wrong type'
    : `The field ${Path} has the wrong type`

type Below<Path extends string, Name extends string> = Path extends '' ? Name : `${Path}.${Name}`

/** Types may be recursive, so a search has to end somewhere. */
type TooDeep = `${string}.${string}.${string}.${string}.${string}`

type WithFields<Value> = Exclude<
  Extract<Value, object>,
  readonly unknown[] | Uint8Array | PromiseLike<unknown> | { toJSON(): unknown }
>

type ElementOf<List> = List extends readonly (infer Element)[] ? Element : never

/** The items of a list, a stream or an envelope's streams. */
type ItemIn<Result> = Exclude<ElementOf<Resolved<Result>> | StreamedIn<Resolved<Result>>, SseEvent>

type StreamedIn<Value, Path extends string = ''> =
  Value extends AnyStream<infer Item>
    ? Item
    : Path extends TooDeep
      ? never
      : Value extends Record<string, unknown>
        ? StreamedIn<Value[keyof Value], `${Path}.`>
        : never

/** A stream or an envelope as its JSON has it. */
type Written<Value> =
  Value extends AnyStream<infer Item>
    ? Item[]
    : Value extends Promise<infer Later> | (() => infer Later)
      ? Resolved<Later>
      : Value extends Record<string, unknown>
        ? { [Name in keyof Value]: Written<Value[Name]> }
        : Value

type AnyStream<Item> = AsyncIterable<Item> | IterableIterator<Item>

/** `Awaited` would take a reply, which has a `then`, for a promise of anything. */
type Resolved<Value> = Value extends Promise<infer Inner> ? Inner : Value
