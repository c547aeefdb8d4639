// Writes what Rowstream sends in PostgreSQL's extended query protocol. The buffer is sized once,
// before anything is written, so `roomFor` must never fall short.
import { HEADER_BYTES } from '../../core/bytes/data-row.js'
import { type WireStatement, type WireValue } from './messages.js'
import type { PreparedStatements } from './prepared.js'

const BIND = 'B'
const CLOSE = 'C'
const DESCRIBE = 'D'
const EXECUTE = 'E'
const FLUSH = 'H'
const PARSE = 'P'
const SYNC = 'S'
/** What a Close or a Describe is about. The name follows. */
const OF_STATEMENT = 'S'
const OF_PORTAL = 'P'
const UNNAMED = ''
const TEXT_FORMAT = 0
const BINARY_FORMAT = 1

const FORMAT_BYTES = 2
const LENGTH_BYTES = 4
const BYTES_PER_CODE_UNIT = 3
/** Enough for the headers, names and counts of one statement's messages. */
const FRAMING_BYTES = 128

/**
 * The statements as one pipeline, which PostgreSQL runs as one transaction unless they say
 * otherwise.
 */
export function encodePipeline(
  statements: readonly WireStatement[],
  prepared?: PreparedStatements,
): Buffer {
  const out = new MessageWriter(roomFor(statements, prepared))
  let unnamedSql: string | undefined
  for (const statement of statements) {
    const { sql, reusable, describeOnly } = statement
    const claimed = reusable ? prepared?.claim(sql) : undefined
    const name = claimed?.name ?? UNNAMED
    const parsed = claimed ? claimed.parsed : sql === unnamedSql
    if (!claimed) unnamedSql = sql

    if (!parsed) parse(out, name, sql)
    if (describeOnly) {
      out
        .begin(DESCRIBE)
        .text(OF_STATEMENT + name)
        .end()
    } else execute(out, name, statement)
    if (statement.flush) out.begin(FLUSH).end()
  }
  out.begin(SYNC).end()
  return out.written
}

function roomFor(statements: readonly WireStatement[], prepared?: PreparedStatements): number {
  let room = HEADER_BYTES
  for (const { sql, reusable, values = [], binary = [] } of statements) {
    const sent = reusable && prepared?.has(sql) ? '' : sql
    if (sent.includes('\0')) throw new TypeError('SQL text cannot hold a NUL character.')
    room += FRAMING_BYTES + sent.length * BYTES_PER_CODE_UNIT + binary.length * FORMAT_BYTES
    for (const value of values) {
      room += FORMAT_BYTES + LENGTH_BYTES + (value?.length ?? 0) * BYTES_PER_CODE_UNIT
    }
  }
  return room
}

function parse(out: MessageWriter, name: string, sql: string): void {
  // Names are reused, so the backend may have another statement under this one.
  if (name !== UNNAMED) {
    out
      .begin(CLOSE)
      .text(OF_STATEMENT + name)
      .end()
  }
  const parameterTypes = 0
  out.begin(PARSE).text(name).text(sql).int16(parameterTypes).end()
}

function execute(out: MessageWriter, name: string, statement: WireStatement): void {
  const { values = [], binary = [], onFields } = statement
  out.begin(BIND).text(UNNAMED).text(name)
  out.int16(values.length)
  for (const value of values) out.int16(Buffer.isBuffer(value) ? BINARY_FORMAT : TEXT_FORMAT)
  out.int16(values.length)
  for (const value of values) out.value(value)
  out.int16(binary.length)
  for (const wanted of binary) out.int16(wanted ? BINARY_FORMAT : TEXT_FORMAT)
  out.end()

  if (onFields) {
    out
      .begin(DESCRIBE)
      .text(OF_PORTAL + UNNAMED)
      .end()
  }
  const noRowLimit = 0
  out.begin(EXECUTE).text(UNNAMED).int32(noRowLimit).end()
}

class MessageWriter {
  readonly #bytes: Buffer
  #at = 0
  /** Where the length of the message under way goes. */
  #lengthAt = 0

  constructor(room: number) {
    this.#bytes = Buffer.allocUnsafe(room)
  }

  get written(): Buffer {
    return this.#bytes.subarray(0, this.#at)
  }

  begin(type: string): this {
    this.#bytes[this.#at] = type.charCodeAt(0)
    this.#lengthAt = this.#at + 1
    this.#at += HEADER_BYTES
    return this
  }

  end(): void {
    this.#bytes.writeInt32BE(this.#at - this.#lengthAt, this.#lengthAt)
  }

  int16(value: number): this {
    this.#at = this.#bytes.writeUInt16BE(value, this.#at)
    return this
  }

  int32(value: number): this {
    this.#at = this.#bytes.writeInt32BE(value, this.#at)
    return this
  }

  /** With a NUL after it. */
  text(value: string): this {
    if (value !== '') this.#at += this.#bytes.write(value, this.#at)
    this.#bytes[this.#at++] = 0
    return this
  }

  /** With its length before it, which is -1 for NULL. */
  value(value: WireValue): this {
    if (value === null) return this.int32(-1)
    const start = this.#at + LENGTH_BYTES
    const length =
      typeof value === 'string' ? this.#bytes.write(value, start) : value.copy(this.#bytes, start)
    this.int32(length)
    this.#at += length
    return this
  }
}
