import { createHash } from 'node:crypto'

/** Digests have one length, so comparing them tells nothing of a key's. */
export function keyDigest(key: string): Buffer {
  return createHash('sha256').update(key).digest()
}
