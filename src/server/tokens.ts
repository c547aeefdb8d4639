import { createRemoteJWKSet, errors, jwtVerify, type JWTVerifyGetKey } from 'jose'
import { RowstreamError } from '../../core/errors.js'
import type { Identity } from '../../db/connection/link.js'
import type { Config } from '../config.js'

interface Token {
  identity: Identity
  /** In milliseconds since 1970. */
  expiresAt?: number
}

const SYMMETRIC = ['HS256', 'HS384', 'HS512']
const ASYMMETRIC = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'Ed25519',
]

export const tokenExpired = (): RowstreamError =>
  new RowstreamError('TOKEN_EXPIRED', 'The token has expired.', { hint: 'Get a new one.' })

/** A function that checks a JWT and says whom it stands for. */
export function tokenVerifier({
  secret,
  jwksUrl,
  issuer,
  audience,
  defaultRole,
  requireExp,
}: Config['jwt']): (text: string) => Promise<Token> {
  const secretKey = new TextEncoder().encode(secret)
  const publicKeys = jwksUrl ? remoteKeys(jwksUrl) : undefined
  const algorithms = [...(secret ? SYMMETRIC : []), ...(publicKeys ? ASYMMETRIC : [])]
  const requiredClaims = requireExp ? ['exp'] : []
  const keyFor: JWTVerifyGetKey = (header, token) =>
    publicKeys && ASYMMETRIC.includes(header.alg) ? publicKeys(header, token) : secretKey

  return async (text) => {
    const { payload } = await jwtVerify(text, keyFor, {
      algorithms,
      issuer,
      audience,
      requiredClaims,
    }).catch((error: unknown) => {
      if (error instanceof RowstreamError) throw error
      if (error instanceof errors.JWTExpired) throw tokenExpired()
      if (error instanceof errors.JWTClaimValidationFailed && error.reason === 'missing') {
        throw new RowstreamError(
          'UNAUTHORIZED',
          `The token is not valid: its ${error.claim} claim is missing.`,
        )
      }
      throw new RowstreamError(
        'UNAUTHORIZED',
        `The token is not valid${error instanceof errors.JWTClaimValidationFailed ? `: its ${error.claim} claim is not accepted` : ''}.`,
      )
    })
    const role = payload.role ?? defaultRole
    // To PostgreSQL, the role "none" is the connection's own.
    if (typeof role !== 'string' || role === '' || role === 'none' || role.includes('\0')) {
      throw new RowstreamError('FORBIDDEN', 'The token names no database role.', {
        hint: 'Give it a role claim.',
      })
    }
    // The claims go on as they were signed: parsing would round a large number.
    const claims = Buffer.from(text.split('.')[1], 'base64url').toString()
    // Tokens that name no subject count as one caller for each role.
    const caller = JSON.stringify(
      payload.sub === undefined ? { role } : { iss: payload.iss, sub: payload.sub },
    )
    return {
      identity: { role, claims, caller },
      expiresAt: payload.exp === undefined ? undefined : payload.exp * 1000,
    }
  }
}

function remoteKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url))
  return (header, token) =>
    keys(header, token).catch((error: unknown) => {
      if (
        error instanceof errors.JWKSNoMatchingKey ||
        error instanceof errors.JWKSMultipleMatchingKeys
      )
        throw error
      throw new RowstreamError(
        'KEYS_UNAVAILABLE',
        'The keys that check tokens cannot be fetched.',
        { cause: error },
      )
    })
}
