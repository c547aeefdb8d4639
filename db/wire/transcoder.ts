// PostgreSQL converts nothing for an SQL_ASCII database: its text is whatever bytes its writers
// sent. This stream stands between `pg` and the socket and does the converting, so that all the
// rest of Rowstream sees only UTF-8.

import { isAscii } from 'node:buffer'
import type net from 'node:net'
import { Duplex } from 'node:stream'
import pg from 'pg'
import type { CodePage } from './code-page.js'
import { MessageJoiner } from './message-joiner.js'
import { FIRST_CELL, HEADER_BYTES } from '../../core/bytes/data-row.js'
import { decodeCells, encodeDataRow, messageEnd } from './messages.js'

const { builtins } = pg.types
/** Their binary form is their text. */
const STRING_TYPES = [builtins.TEXT, builtins.VARCHAR, builtins.BPCHAR]
/** Of `text`, `varchar` and `bpchar`. In binary, each element is its text behind its length. */
const STRING_ARRAY_TYPES = [1009, 1015, 1014]
/** A binary array starts with a header, and then with so many bytes for each dimension. */
const ARRAY = { header: 12, dimension: 8 }
/**
 * After a field's name in a RowDescription: where its type and its format are, and where it ends.
 */
const FIELD = { type: 6, format: 16, end: 18 }
const UNTRANSLATABLE = '22P05'
const BINARY_FORMAT = 1
/** The types of the messages that matter here. A letter means one thing in each direction. */
const SENT = { query: 'Q', copyData: 'd', parse: 'P', bind: 'B' }
const RECEIVED = { dataRow: 'D', rowDescription: 'T', complete: 'C', error: 'E', notice: 'N' }

type CellForm = 'text' | 'strings' | 'binary'

/** Makes `client`, which must be idle, speak `codePage` to the server. */
export function transcode(client: pg.Client, codePage: CodePage): void {
  const connection = client.connection as { stream: Duplex }
  connection.stream = new Transcoder(connection.stream as net.Socket, codePage)
}

class Transcoder extends Duplex {
  readonly #outgoing = eachMessage((message) => this.socket.write(this.#toServer(message)))
  /** By column of the result under way. */
  #forms: CellForm[] = []
  /** A character that went out as a NUL, which PostgreSQL is sure to refuse. */
  #missing: string | undefined

  constructor(
    private readonly socket: net.Socket,
    private readonly codePage: CodePage,
  ) {
    super()
    for (const listener of socket.listeners('data')) {
      this.on('data', listener as (bytes: Buffer) => void)
    }
    const incoming = eachMessage((message) => {
      const wantsMore = this.push(this.#toClient(message))
      if (!wantsMore) socket.pause()
    })
    socket
      .removeAllListeners('data')
      .on('data', incoming)
      .once('close', () => this.destroy())
  }

  get remoteAddress(): string | undefined {
    return this.socket.remoteAddress
  }

  get bytesRead(): number {
    return this.socket.bytesRead
  }

  ref(): void {
    this.socket.ref()
  }

  unref(): void {
    this.socket.unref()
  }

  override _read(): void {
    this.socket.resume()
  }

  override _write(bytes: Buffer, _encoding: string, done: () => void): void {
    this.#outgoing(bytes)
    if (this.socket.writableNeedDrain) this.socket.once('drain', done)
    else done()
  }

  override _final(done: () => void): void {
    this.socket.end(done)
  }

  override _destroy(error: Error | null, done: (error: null) => void): void {
    // `pg` listens for errors on the socket itself.
    this.socket.destroy(error ?? undefined)
    done(null)
  }

  #toServer(message: Buffer): Buffer {
    const encode = (bytes: Buffer): Buffer =>
      this.codePage.fromUtf8(bytes, (character) => {
        this.#missing ??= character
      })
    const body = message.subarray(HEADER_BYTES)
    switch (String.fromCharCode(message[0])) {
      case SENT.query:
      case SENT.copyData:
        return withBody(message, [encode(body)])
      case SENT.parse: {
        const sqlEnd = body.indexOf(0, body.indexOf(0) + 1)
        return withBody(message, [encode(body.subarray(0, sqlEnd)), body.subarray(sqlEnd)])
      }
      case SENT.bind:
        return withBody(message, boundValues(body, encode))
      default:
        return Buffer.from(message)
    }
  }

  #toClient(message: Buffer): Buffer {
    const decode = (bytes: Buffer): Buffer => this.codePage.toUtf8(bytes)
    switch (String.fromCharCode(message[0])) {
      case RECEIVED.dataRow:
        return encodeDataRow(
          decodeCells(message, 0).map(
            (cell, index) => cell && decodedCell(cell, this.#forms[index], decode),
          ),
        )
      case RECEIVED.rowDescription:
        return this.#rowDescription(message)
      case RECEIVED.complete:
        this.#forms = []
        return Buffer.from(message)
      case RECEIVED.error:
        this.#forms = []
        return withBody(message, [this.#withCause(decode(message.subarray(HEADER_BYTES)))])
      case RECEIVED.notice:
        return withBody(message, [decode(message.subarray(HEADER_BYTES))])
      default:
        return Buffer.from(message)
    }
  }

  #rowDescription(message: Buffer): Buffer {
    const parts = [message.subarray(HEADER_BYTES, FIRST_CELL)]
    this.#forms = []
    let at = FIRST_CELL
    while (at < message.length) {
      const tail = message.indexOf(0, at) + 1
      parts.push(
        this.codePage.toUtf8(message.subarray(at, tail)),
        message.subarray(tail, tail + FIELD.end),
      )
      const isBinary = message.readInt16BE(tail + FIELD.format) === BINARY_FORMAT
      this.#forms.push(isBinary ? binaryForm(message.readUInt32BE(tail + FIELD.type)) : 'text')
      at = tail + FIELD.end
    }
    return withBody(message, parts)
  }

  /** PostgreSQL complains of the NUL. This names the character that it stood for. */
  #withCause(errorFields: Buffer): Buffer {
    const character = this.#missing
    this.#missing = undefined
    if (character === undefined) return errorFields
    const causes: Record<string, string> = {
      C: UNTRANSLATABLE,
      M: `the encoding ${this.codePage.name} has no character "${character}"`,
    }
    const fields = errorFields
      .toString()
      .split('\0')
      .map((field) => (field[0] in causes ? field[0] + causes[field[0]] : field))
    return Buffer.from(fields.join('\0'))
  }
}

function binaryForm(type: number): CellForm {
  if (STRING_TYPES.includes(type)) return 'text'
  return STRING_ARRAY_TYPES.includes(type) ? 'strings' : 'binary'
}

function decodedCell(cell: Buffer, form: CellForm, decode: (bytes: Buffer) => Buffer): Buffer {
  if (form === 'binary' || isAscii(cell)) return cell
  if (form !== 'strings') return decode(cell)

  let at = ARRAY.header + ARRAY.dimension * cell.readInt32BE(0)
  const parts = [cell.subarray(0, at)]
  while (at < cell.length) {
    const length = cell.readInt32BE(at)
    const end = at + 4 + Math.max(length, 0)
    const element = decode(cell.subarray(at + 4, end))
    const header = Buffer.alloc(4)
    header.writeInt32BE(length < 0 ? length : element.length)
    parts.push(header, element)
    at = end
  }
  return Buffer.concat(parts)
}

/** Gives a function that takes bytes as they come, and calls `handle` with each whole message. */
function eachMessage(handle: (message: Buffer) => void): (bytes: Buffer) => void {
  const joiner = new MessageJoiner((bytes, at, end) => {
    for (let next = messageEnd(bytes, at, end); next <= end; next = messageEnd(bytes, at, end)) {
      handle(bytes.subarray(at, next))
      at = next
    }
    return at
  })
  return (bytes) => joiner.push(bytes, bytes.length)
}

function withBody(message: Buffer, parts: readonly Buffer[]): Buffer {
  const changed = Buffer.concat([message.subarray(0, HEADER_BYTES), ...parts])
  changed.writeInt32BE(changed.length - 1, 1)
  return changed
}

/** The parts of a Bind message, with each value that is sent as text passed through `encode`. */
function boundValues(body: Buffer, encode: (bytes: Buffer) => Buffer): Buffer[] {
  const formatsAt = body.indexOf(0, body.indexOf(0) + 1) + 1
  const formats = Array.from({ length: body.readUInt16BE(formatsAt) }, (_, index) =>
    body.readInt16BE(formatsAt + 2 + 2 * index),
  )
  const countAt = formatsAt + 2 + 2 * formats.length
  let at = countAt + 2
  const parts = [body.subarray(0, at)]
  for (let index = 0; index < body.readUInt16BE(countAt); index++) {
    const length = body.readInt32BE(at)
    const value = body.subarray(at + 4, at + 4 + Math.max(length, 0))
    const isText = (formats[index] ?? formats[0] ?? 0) === 0
    const sent = isText ? encode(value) : value
    const header = Buffer.alloc(4)
    header.writeInt32BE(length < 0 ? length : sent.length)
    parts.push(header, sent)
    at += 4 + value.length
  }
  return [...parts, body.subarray(at)]
}
