// Readers take a stream that stops between two messages for a whole one. So what has been sent
// never ends there: each batch ends in padding, which is held back until something follows it.

export const PADDING_BYTES = 8

/** A continuation mark and a length stand before each message. */
export const PREFIX_BYTES = 8

/** The file format starts and ends with this. */
export const FILE_MAGIC = Buffer.from('ARROW1')

/** A continuation mark, and a length of zero. */
export const END_OF_STREAM = Buffer.of(0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0)

/** The padding that was held back, and the start of a message of 4096 bytes. Fewer must follow. */
export const UNFINISHED_MESSAGE = Buffer.concat([
  Buffer.alloc(PADDING_BYTES),
  Buffer.of(0xff, 0xff, 0xff, 0xff, 0, 0x10, 0, 0),
])
