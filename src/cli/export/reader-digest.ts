import { createHash } from 'node:crypto'
import { decodeJwt, type JWTPayload } from 'jose'

/** Claims that change when the same user's token is renewed. */
const PASSING_CLAIMS = new Set([
  'amr',
  'at_hash',
  'auth_time',
  'exp',
  'iat',
  'jti',
  'nbf',
  'nonce',
  'session_id',
  'session_state',
  'sid',
])

/**
 * Tells apart callers who may be shown different rows, without revealing who they are. Any claim
 * may feed a row-level policy, so all that last are taken in.
 */
export function readerDigest(headers: Headers): string {
  const lasting = Object.entries(claimsIn(headers))
    .filter(([name]) => !PASSING_CLAIMS.has(name))
    .sort(([one], [other]) => (one < other ? -1 : 1))
  return createHash('sha256').update(JSON.stringify(lasting)).digest('base64url')
}

function claimsIn(headers: Headers): JWTPayload {
  try {
    return decodeJwt(headers.get('authorization')?.replace(/^Bearer +/i, '') ?? '')
  } catch {
    // Other credentials have no claims.
    return {}
  }
}
