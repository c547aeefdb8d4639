/** Some bytes of a body. */
export interface Part {
  bytes: Buffer
  /** Where the output may be put, once `bytes` have been read. They may lie in it. */
  room?: Buffer | undefined
}

/** Writes one compressed body, at the coding's fastest usual level. */
export interface BodyWriter {
  /**
   * Gives all that a decoder needs to reach the end of these bytes, so a slow stream stays live.
   * Parts are given in order, and several may be under way. The first one's output has the header.
   */
  write(part: Part): Promise<Buffer>
  /** The bytes that mark the body as whole. */
  end(): Buffer
  /** Bytes that no decoder accepts, for a coding whose decoders may not miss its end. */
  readonly spoiler?: Buffer
  /** No part may be under way. */
  close?(): void
}

/** Starts a body. */
export type Coding = () => BodyWriter
