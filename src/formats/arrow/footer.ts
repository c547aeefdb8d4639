// The footer of Arrow's file format, which says where each batch is. Flechette writes one only for
// batches that it holds all at once, so this lays the flatbuffer out by hand.

import { FILE_MAGIC, PREFIX_BYTES } from './framing.js'

/** One batch's message. */
export interface Block {
  /** From the start of the file. */
  offset: number
  /** With its prefix. */
  metadataLength: number
  bodyLength: number
}

/** Where each part of the footer starts. The schema's message comes after the blocks. */
const AT = { vtable: 4, table: 16, schema: 20, batches: 24, version: 28, count: 36, blocks: 40 }
const TABLE_BYTES = 16
const BLOCK_BYTES = 24
const VERSION_5 = 4
/** Where a `Message`'s vtable has its third field, which is the schema here. */
const HEADER_SLOT = 8

/** All that follows the stream. `schemaMessage` is the stream's first message, with its prefix. */
export function fileEnding(schemaMessage: Buffer, blocks: readonly Block[]): Buffer {
  const message = schemaMessage.subarray(PREFIX_BYTES)
  const head = Buffer.alloc(AT.blocks + blocks.length * BLOCK_BYTES)
  const point = (from: number, to: number): void => void head.writeUInt32LE(to - from, from)

  // The two sizes, and then the fields: the version, the schema, no dictionaries, and the batches.
  const fields = [AT.version, AT.schema, AT.table, AT.batches].map((at) => at - AT.table)
  for (const [index, value] of [AT.table - AT.vtable, TABLE_BYTES, ...fields].entries()) {
    head.writeUInt16LE(value, AT.vtable + 2 * index)
  }
  point(0, AT.table)
  head.writeInt32LE(AT.table - AT.vtable, AT.table)
  head.writeInt16LE(VERSION_5, AT.version)
  point(AT.schema, head.length + schemaIn(message))
  point(AT.batches, AT.count)
  head.writeUInt32LE(blocks.length, AT.count)
  for (const [index, { offset, metadataLength, bodyLength }] of blocks.entries()) {
    const at = AT.blocks + index * BLOCK_BYTES
    head.writeBigInt64LE(BigInt(offset), at)
    head.writeInt32LE(metadataLength, at + 8)
    head.writeBigInt64LE(BigInt(bodyLength), at + 16)
  }

  const length = Buffer.alloc(4)
  length.writeInt32LE(head.length + message.length)
  return Buffer.concat([head, message, length, FILE_MAGIC])
}

/** A flatbuffer's offsets are relative, so the footer can point into a copy of the message. */
function schemaIn(message: Buffer): number {
  const table = message.readUInt32LE(0)
  const vtable = table - message.readInt32LE(table)
  const field = table + message.readUInt16LE(vtable + HEADER_SLOT)
  return field + message.readUInt32LE(field)
}
