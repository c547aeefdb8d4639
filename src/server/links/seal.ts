// The value of `_link`: an encrypted JWT, so that its holder can neither read nor change it.

import { createSecretKey, hkdfSync, type KeyObject } from 'node:crypto'
import { EncryptJWT, errors, jwtDecrypt } from 'jose'
import { RowstreamError } from '../../../core/errors.js'
import type { Collection } from '../../../routes/links.js'
import type { Grant } from '../grant.js'

const KEY_BYTES = 32
const HEADER = { alg: 'dir', enc: 'A256GCM' }

export interface Seal {
  collection: Collection
  schema: string
  /** Without an extension. */
  name: string
  /** The digest of the parameters that choose the rows. */
  query: string
  limit?: string
  offset?: string
  /** A named key stands apart, where a release that knows none does not take it for a token. */
  maker: Pick<Grant, 'identity' | 'key'> & { namedKey?: Grant }
  /** When it was made and when it expires, in seconds since 1970. */
  iat: number
  exp: number
}

export const linkExpired = (): RowstreamError =>
  new RowstreamError('LINK_EXPIRED', 'The link has expired.', {
    hint: 'Ask whoever made it for a new one.',
  })

export function sealingKey(secret: string): KeyObject {
  return createSecretKey(Buffer.from(hkdfSync('sha256', secret, '', 'rowstream link', KEY_BYTES)))
}

export function sealed(seal: Seal, key: KeyObject): Promise<string> {
  return new EncryptJWT({ ...seal }).setProtectedHeader(HEADER).encrypt(key)
}

export async function unsealed(text: string, key: KeyObject | undefined): Promise<Seal> {
  if (!key) throw linkExpired()
  try {
    const { payload } = await jwtDecrypt<Seal>(text, key, {
      keyManagementAlgorithms: [HEADER.alg],
      contentEncryptionAlgorithms: [HEADER.enc],
    })
    return payload
  } catch (error) {
    if (error instanceof errors.JWTExpired) throw linkExpired()
    throw new RowstreamError('UNAUTHORIZED', 'The link is not valid.', {
      hint: "It may have been cut short, or the server's link secret may have changed.",
    })
  }
}
