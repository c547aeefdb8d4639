/**
 * The most that is written or compressed at once. An ordinary piece is smaller; one huge value
 * makes a larger one.
 */
export const SLICE_BYTES = 256 * 1024

/** Views of a piece, not copies. An empty piece has none. */
export function* slices(piece: Buffer): Generator<Buffer, void, undefined> {
  for (let start = 0; start < piece.length; start += SLICE_BYTES) {
    yield piece.subarray(start, start + SLICE_BYTES)
  }
}
