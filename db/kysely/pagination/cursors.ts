// A cursor is JSON in base64url. Without a secret it follows a checksum, which shows damage and a
// change of order, but neither hides it nor keeps anyone from making another. With one it is
// encrypted and authenticated. Users keep cursors in links, so the format must stay readable.

import { createCipheriv, createDecipheriv, createHash, hkdfSync, randomBytes } from 'node:crypto'
import { RowstreamError } from '../../../core/errors.js'

/** A row's values of the order, as PostgreSQL's text. */
export type Key = readonly (string | null)[]

/** Where a page starts, and which way it goes from there. */
export interface PageStart {
  direction: 'next' | 'previous'
  /** Of the row just outside the page. Without one, it starts at an end of the result. */
  key?: Key
}

/** It has its status already, since a route may throw it without the plugin. */
export function badCursor(cause?: unknown): RowstreamError {
  const error = new RowstreamError(
    'BAD_AFTER',
    'The cursor is not valid: it was altered, or is from another order.',
    { hint: 'Give the next or previous of a page unchanged, or none for the first page.', cause },
  )
  return Object.assign(error, { statusCode: 400 })
}

interface Wrapping {
  wrap(json: string): Buffer
  /** Throws unless `wrap` gave these bytes. */
  unwrap(bytes: Buffer): string
}

/** Writes and reads the cursors of one order. */
export class Cursors {
  readonly #wrapping: Wrapping

  /** `order` is any text that tells it from other orders. */
  constructor(order: string, secret: string | undefined) {
    this.#wrapping = secret === undefined ? withChecksum(order) : encrypted(order, secret)
  }

  write({ direction, key = [] }: PageStart): string {
    return this.#wrapping.wrap(JSON.stringify([direction, ...key])).toString('base64url')
  }

  /** `cursor` comes from a request, and so may be anything. */
  read(cursor: unknown): PageStart {
    if (cursor === undefined || cursor === '') return { direction: 'next' }
    const [direction, ...key] = this.#valuesIn(cursor)
    if (direction !== 'next' && direction !== 'previous') throw badCursor()
    if (!key.every(isKeyValue)) throw badCursor()
    return key.length > 0 ? { direction, key } : { direction }
  }

  /** None, if it is no cursor of this order. */
  #valuesIn(cursor: unknown): unknown[] {
    if (typeof cursor !== 'string') return []
    const bytes = Buffer.from(cursor, 'base64url')
    // Decoding skips foreign characters, and the spare bits of the last one.
    if (bytes.toString('base64url') !== cursor) return []
    try {
      const values: unknown = JSON.parse(this.#wrapping.unwrap(bytes))
      return Array.isArray(values) ? values : []
    } catch {
      return []
    }
  }
}

function isKeyValue(value: unknown): value is string | null {
  return value === null || (typeof value === 'string' && !value.includes('\0'))
}

const CHECKSUM_BYTES = 9

function withChecksum(order: string): Wrapping {
  const checksumOf = (body: Buffer): Buffer =>
    createHash('sha256').update(order).update(body).digest().subarray(0, CHECKSUM_BYTES)
  return {
    wrap(json) {
      const body = Buffer.from(json)
      return Buffer.concat([checksumOf(body), body])
    },
    unwrap(bytes) {
      const body = bytes.subarray(CHECKSUM_BYTES)
      if (!checksumOf(body).equals(bytes.subarray(0, CHECKSUM_BYTES))) throw badCursor()
      return body.toString()
    },
  }
}

const CIPHER = 'aes-256-gcm'
const KEY_BYTES = 32
const NONCE_BYTES = 12
const TAG_BYTES = 16
/** The JSON is padded to a multiple of this, or its length would tell a number's digits. */
const PADDED_BYTES = 64

/** Each order has a key of its own. */
function encrypted(order: string, secret: string): Wrapping {
  const key = Buffer.from(hkdfSync('sha256', secret, order, 'rowstream cursor', KEY_BYTES))
  const options = { authTagLength: TAG_BYTES }
  return {
    wrap(json) {
      const padded = Buffer.alloc(
        Math.ceil(Buffer.byteLength(json) / PADDED_BYTES) * PADDED_BYTES,
        ' ',
      )
      padded.write(json)
      const nonce = randomBytes(NONCE_BYTES)
      const cipher = createCipheriv(CIPHER, key, nonce, options)
      return Buffer.concat([nonce, cipher.update(padded), cipher.final(), cipher.getAuthTag()])
    },
    unwrap(bytes) {
      const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), options)
      decipher.setAuthTag(bytes.subarray(-TAG_BYTES))
      const body = bytes.subarray(NONCE_BYTES, -TAG_BYTES)
      return Buffer.concat([decipher.update(body), decipher.final()]).toString()
    },
  }
}
