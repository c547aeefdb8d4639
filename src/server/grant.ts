import type { Identity } from '../../db/connection/executor.js'

/** The `Cache-Control` of an answer that is for one caller. */
export const PRIVATE = 'private, no-store'

/** What let a request in. It is empty on a server without credentials. */
export interface Grant {
  /** Of a token, or of a named key that has a role. */
  identity?: Identity
  /** Of a named key. */
  name?: string
  /** The digest of an API key, in hex. */
  key?: string
  /** In milliseconds since 1970. */
  expiresAt?: number
}

export function isSameCaller(one: Grant, other: Grant): boolean {
  return (
    one.name === other.name &&
    one.identity?.role === other.identity?.role &&
    one.identity?.claims === other.identity?.claims
  )
}
