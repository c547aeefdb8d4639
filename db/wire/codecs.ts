import pg from 'pg'
import { textAt, viewOf } from '../../core/bytes/cell-writer.js'
import { POSTGRES_TEXT } from '../../core/bytes/postgres-text.js'
import type { CellKind } from '../../core/rows/row-layout.js'

/** How cells of one type cross the wire. */
export interface Codec {
  kind: CellKind
  binary: boolean
  /** Whether the bytes on the wire are the value's text. */
  textual: boolean
}

export const asText = (kind: CellKind): Codec => ({ kind, binary: false, textual: true })
const inBinary = (kind: CellKind): Codec => ({ kind, binary: true, textual: false })

/** For any type that has no way of its own. */
export const TEXT = asText('text')
export const DECIMAL = asText('decimal')
/** Bytes that only the format which asked for them can read. They have no text here. */
export const OPAQUE = inBinary('text')
/** A string is the same bytes in binary, where PostgreSQL need not search for its end. */
const STRING: Codec = { ...TEXT, binary: true }

const { builtins } = pg.types

/**
 * The types with a way of their own, by OID. Binary is for those whose text costs PostgreSQL more
 * than it costs here.
 */
export const CODECS: ReadonlyMap<number, Codec> = new Map([
  [builtins.TEXT, STRING],
  [builtins.VARCHAR, STRING],
  [builtins.BPCHAR, STRING],
  [builtins.BOOL, inBinary('bool')],
  [builtins.INT2, inBinary('int2')],
  [builtins.INT4, inBinary('int4')],
  [builtins.INT8, inBinary('int8')],
  [builtins.FLOAT4, DECIMAL],
  [builtins.FLOAT8, DECIMAL],
  [builtins.NUMERIC, DECIMAL],
  [builtins.MONEY, asText('money')],
  [builtins.UUID, inBinary('uuid')],
  [builtins.DATE, inBinary('date')],
  [builtins.TIMESTAMP, inBinary('timestamp')],
  [builtins.TIMESTAMPTZ, inBinary('timestamptz')],
  [builtins.JSON, asText('json')],
  [builtins.JSONB, asText('jsonb')],
])

const scratch = Buffer.alloc(64)
const scratchView = viewOf(scratch)

/** PostgreSQL's text for a cell, in UTC. */
export function cellText(codec: Codec, source: DataView, at: number, length: number): string {
  if (codec.textual) return textAt(source, at, length)
  const end = POSTGRES_TEXT[codec.kind].write(source, at, length, scratchView, 0)
  return scratch.toString('latin1', 0, end)
}
