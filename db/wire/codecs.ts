import pg from 'pg'
import { type CellWriter, copyText, viewOf } from './cell-writer.js'
import { writeInt2, writeInt4, writeInt8, writeJsonDecimal, writeUuid } from './write-numbers.js'
import {
  csvTextWriter,
  writeCsvBoolean,
  writeEscaped,
  writeJsonBoolean,
  writeJsonOnOneLine,
} from './write-text.js'
import { timeWriters } from './write-times.js'

/** How cells of one type cross the wire, and what they become in each notation. */
export interface Codec {
  name: string
  binary: boolean
  /** Whether the bytes on the wire are the value's text. */
  textual: boolean
  /** Whether the JSON is a string, whose quotes the row encoder adds. */
  quoted: boolean
  json: CellWriter
  csv: CellWriter
  rawCsv: CellWriter
}

const jsonTimes = timeWriters({ separator: 'T', zone: '+00:00', minusInfinity: '-infinity' })
const csvTimes = timeWriters({ separator: ' ', zone: '+00', minusInfinity: "'-infinity" })
const rawCsvTimes = timeWriters({ separator: ' ', zone: '+00', minusInfinity: '-infinity' })
const csvText = { csv: csvTextWriter(true), rawCsv: csvTextWriter(false) }

const fromBinary = (name: string, write: CellWriter, quoted = false): Codec => ({
  name,
  binary: true,
  textual: false,
  quoted,
  json: write,
  csv: write,
  rawCsv: write,
})
const time = (name: keyof typeof jsonTimes): Codec => ({
  name,
  binary: true,
  textual: false,
  quoted: true,
  json: jsonTimes[name],
  csv: csvTimes[name],
  rawCsv: rawCsvTimes[name],
})

/** Any type that `to_json` writes as a string of its text. */
export const TEXT: Codec = {
  name: 'text',
  binary: false,
  textual: true,
  quoted: true,
  json: writeEscaped,
  ...csvText,
}
/** `json`, and whatever PostgreSQL has rendered as JSON. */
export const JSON_TEXT: Codec = {
  name: 'json',
  binary: false,
  textual: true,
  quoted: false,
  json: writeJsonOnOneLine,
  ...csvText,
}
export const DECIMAL: Codec = {
  name: 'decimal',
  binary: false,
  textual: true,
  quoted: false,
  json: writeJsonDecimal,
  csv: copyText,
  rawCsv: copyText,
}
/** A string is the same bytes in binary, where PostgreSQL need not search for its end. */
const STRING: Codec = { ...TEXT, binary: true }

/** An amount may start with a minus, and is no formula. Its grouping may need quotes. */
const MONEY: Codec = { ...TEXT, name: 'money', csv: csvText.rawCsv }

const { builtins } = pg.types

/** The types with a way of their own, by OID. Binary is for those whose text costs PostgreSQL more than it costs here. */
export const CODECS: ReadonlyMap<number, Codec> = new Map([
  [builtins.TEXT, STRING],
  [builtins.VARCHAR, STRING],
  [builtins.BPCHAR, STRING],
  [builtins.BOOL, { ...fromBinary('bool', writeCsvBoolean), json: writeJsonBoolean }],
  [builtins.INT2, fromBinary('int2', writeInt2)],
  [builtins.INT4, fromBinary('int4', writeInt4)],
  [builtins.INT8, fromBinary('int8', writeInt8)],
  [builtins.FLOAT4, DECIMAL],
  [builtins.FLOAT8, DECIMAL],
  [builtins.NUMERIC, DECIMAL],
  [builtins.MONEY, MONEY],
  [builtins.UUID, fromBinary('uuid', writeUuid, true)],
  [builtins.DATE, time('date')],
  [builtins.TIMESTAMP, time('timestamp')],
  [builtins.TIMESTAMPTZ, time('timestamptz')],
  [builtins.JSON, JSON_TEXT],
  [builtins.JSONB, { ...JSON_TEXT, name: 'jsonb', json: copyText }],
])

const scratch = Buffer.alloc(64)
const scratchView = viewOf(scratch)

/** PostgreSQL's text for a cell, in UTC. */
export function cellText(codec: Codec, source: DataView, at: number, length: number): string {
  if (codec.textual) return Buffer.from(source.buffer, source.byteOffset + at, length).toString()
  return scratch.toString('latin1', 0, codec.rawCsv(source, at, length, scratchView, 0))
}
