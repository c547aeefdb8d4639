// The frame of PostgreSQL's DataRow message, in which rows reach the binary formats.

/** A type byte and a 32-bit length that counts itself. */
export const HEADER_BYTES = 5
/** Where the first cell of a DataRow starts: after the header and a 16-bit count. */
export const FIRST_CELL = HEADER_BYTES + 2
export const DATA_ROW = 0x44
