// The type of the values that a schema describes. TypeBox's schemas are read as the JSON Schema
// that they are. What the type of a schema does not tell, as when it lacks `as const`, is unknown.

/** What a handler may give as an item. */
export type ItemOf<Schema> =
  Schema extends Standard<infer Input, unknown>
    ? Input
    : ValueOf<Schema, Schema extends TypeBox ? Typed : Converted>

/** What an uploaded item is once it has passed. */
export type BodyItemOf<Schema> =
  Schema extends Standard<unknown, infer Output> ? Output : ValueOf<Schema, Parsed>

interface Standard<Input, Output> {
  '~standard': { types?: { input: Input; output: Output } | undefined }
}

type TypeBox = { '~kind': string } | { static: unknown; params: unknown[] }

interface Parsed {
  string: string
  number: number
  integer: number
  boolean: boolean
  null: null
}

/** TypeBox's own types, and those that JSON has no other way to hold. */
interface Typed {
  string: string | Date
  number: number | bigint
  integer: number | bigint
  boolean: boolean
  null: null
}

/** All that the serializer converts without loss, such as `pg`'s strings for big numbers. */
interface Converted {
  string: string | number | bigint | boolean | Uint8Array | { toJSON(): unknown }
  number: number | bigint | string | { toJSON(): unknown }
  integer: number | bigint | string | { toJSON(): unknown }
  boolean: boolean
  null: null
}

type ValueOf<Schema, Scalars> =
  NonNullValueOf<Schema, Scalars> | (Schema extends { nullable: true } ? null : never)

type NonNullValueOf<Schema, Scalars> = Schema extends { const: infer Value }
  ? Value
  : Schema extends { enum: readonly (infer Value)[] }
    ? Value
    : Schema extends { anyOf: readonly (infer Branch)[] } | { oneOf: readonly (infer Branch)[] }
      ? ValueOf<Branch, Scalars>
      : OfType<TypesOf<Schema>, Schema, Scalars>

type TypesOf<Schema> = Schema extends { properties: object; type?: string }
  ? 'object'
  : Schema extends { type: infer Type }
    ? Type extends readonly (infer Each)[]
      ? Each
      : Type
    : 'unknown'

type OfType<Type, Schema, Scalars> = Type extends keyof Scalars
  ? Scalars[Type]
  : [Type, Schema] extends ['array', { items: infer Item }]
    ? ListOf<Item, Scalars>
    : [Type, Schema] extends ['object', { properties: infer Fields }]
      ? ObjectOf<Fields, RequiredOf<Schema, Fields, Scalars>, Scalars>
      : unknown

type ListOf<Item, Scalars> = Scalars extends Parsed
  ? ValueOf<Item, Scalars>[]
  : readonly ValueOf<Item, Scalars>[]

/** A field with a default is always there in an upload, and need not be in an item. */
type RequiredOf<Schema, Fields, Scalars> = Scalars extends Parsed
  ? ListedAsRequired<Schema> | WithDefault<Fields>
  : Exclude<ListedAsRequired<Schema>, WithDefault<Fields>>

type ListedAsRequired<Schema> = Schema extends { required: readonly (infer Name)[] }
  ? string extends Name
    ? never
    : Name
  : never

type WithDefault<Fields> = {
  [Name in keyof Fields]: Fields[Name] extends { default: unknown } ? Name : never
}[keyof Fields]

type ObjectOf<Fields, Required, Scalars> = object & {
  -readonly [Name in keyof Fields & Required]: ValueOf<Fields[Name], Scalars>
} & {
  -readonly [Name in Exclude<keyof Fields, Required>]?:
    ValueOf<Fields[Name], Scalars> | (Scalars extends Parsed ? never : undefined)
}
