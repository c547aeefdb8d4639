import type { Identity } from '../../db/connection/link.js'

/** The `Cache-Control` of an answer that is for one caller. */
export const PRIVATE = 'private, no-store'

/** What let a request in. It is empty on a server without credentials. */
export interface Grant {
  /** Of a token. */
  identity?: Identity
  /** The digest of an API key, in hex. */
  key?: string
  /** In milliseconds since 1970. */
  expiresAt?: number
}
