import { createRemoteJWKSet, errors, jwtVerify, type JWTVerifyGetKey } from 'jose'
import { LRUCache } from 'lru-cache'
import { RowstreamError } from '../../core/errors.js'
import type { Identity } from '../../db/connection/link.js'
import type { Config } from '../config.js'

interface Token {
  identity: Identity
  /** In milliseconds since 1970. */
  expiresAt?: number
}

type Verifier = (text: string) => Promise<Token>

/** So long can a token outlast the withdrawal of its key, beyond the time that keys are kept. */
const REMEMBERED_MS = 5000
const REMEMBERED_CHARACTERS = 1_000_000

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
}: Config['jwt']): Verifier {
  const secretKey = new TextEncoder().encode(secret)
  const publicKeys = jwksUrl ? remoteKeys(jwksUrl) : undefined
  const algorithms = [...(secret ? SYMMETRIC : []), ...(publicKeys ? ASYMMETRIC : [])]
  const requiredClaims = requireExp ? ['exp'] : []
  const keyFor: JWTVerifyGetKey = (header, token) =>
    publicKeys && ASYMMETRIC.includes(header.alg) ? publicKeys(header, token) : secretKey

  return remembering(async (text) => {
    const { payload } = await jwtVerify(text, keyFor, {
      algorithms,
      issuer,
      audience,
      requiredClaims,
    }).catch((error: unknown) => {
      throw refusalOf(error)
    })
    const role = payload.role ?? defaultRole
    if (!isRoleName(role)) {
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
  })
}

/** A caller sends one token many times, and checking it costs a third of a small request. */
function remembering(verify: Verifier): Verifier {
  const accepted = new LRUCache<string, Token>({
    maxSize: REMEMBERED_CHARACTERS,
    sizeCalculation: (_token, text) => text.length,
    ttl: REMEMBERED_MS,
  })
  return async (text) => {
    const known = accepted.get(text)
    if (known && Date.now() < (known.expiresAt ?? Infinity)) return known
    const token = await verify(text)
    accepted.set(text, token)
    return token
  }
}

function refusalOf(error: unknown): RowstreamError {
  if (error instanceof RowstreamError) return error
  if (error instanceof errors.JWTExpired) return tokenExpired()
  if (error instanceof errors.JWTClaimValidationFailed) {
    const problem = error.reason === 'missing' ? 'missing' : 'not accepted'
    const message = `The token is not valid: its ${error.claim} claim is ${problem}.`
    return new RowstreamError('UNAUTHORIZED', message)
  }
  return new RowstreamError('UNAUTHORIZED', 'The token is not valid.')
}

function isRoleName(role: unknown): role is string {
  if (typeof role !== 'string' || role === '' || role.includes('\0')) return false
  // To PostgreSQL, the role "none" is the connection's own.
  return role !== 'none'
}

function remoteKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url))
  return (header, token) =>
    keys(header, token).catch((error: unknown) => {
      const isTokensFault =
        error instanceof errors.JWKSNoMatchingKey ||
        error instanceof errors.JWKSMultipleMatchingKeys
      if (isTokensFault) throw error
      throw new RowstreamError(
        'KEYS_UNAVAILABLE',
        'The keys that check tokens cannot be fetched.',
        { cause: error },
      )
    })
}
