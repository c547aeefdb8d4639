import {
  createRemoteJWKSet,
  type CryptoKey,
  decodeProtectedHeader,
  errors,
  type JWSHeaderParameters,
  type JWTPayload,
  jwtVerify,
} from 'jose'
import { LRUCache } from 'lru-cache'
import { RowstreamError } from '../../core/errors.js'
import { type Identity, isRoleName } from '../../db/connection/executor.js'
import type { Config } from './config/config.js'

interface Token {
  identity: Identity
  /** In milliseconds since 1970. */
  expiresAt?: number
}

type Verifier = (text: string) => Promise<Token>

const KEYS_KEPT_MS = 600_000
/** The least time between two fetches for tokens whose key is unknown. */
const KEYS_REFETCH_MS = 30_000
/** How far the clock of a token's issuer may be ahead. */
const CLOCK_SKEW_SECONDS = 30
/** So long can a token outlast the withdrawal of its key, beyond `KEYS_KEPT_MS`. */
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
  const secrets = secret.map((text) => new TextEncoder().encode(text))
  const publicKeysFor = jwksUrl ? remoteKeys(jwksUrl) : undefined
  const rules = {
    algorithms: [...SYMMETRIC, ...ASYMMETRIC],
    issuer,
    audience,
    requiredClaims: requireExp ? ['exp'] : [],
    clockTolerance: CLOCK_SKEW_SECONDS,
  }

  async function payloadOf(text: string): Promise<JWTPayload> {
    const header = decodeProtectedHeader(text)
    const isAsymmetric = ASYMMETRIC.includes(header.alg ?? '')
    const keys = isAsymmetric ? ((await publicKeysFor?.(header)) ?? []) : secrets
    for (const key of keys) {
      try {
        return (await jwtVerify(text, key, rules)).payload
      } catch (error) {
        if (!(error instanceof errors.JWSSignatureVerificationFailed)) throw error
      }
    }
    throw new errors.JWSSignatureVerificationFailed()
  }

  return remembering(async (text) => {
    const payload = await payloadOf(text).catch((error: unknown) => {
      throw refusalOf(error)
    })
    // The tolerance is for `nbf` alone.
    if (payload.exp !== undefined && payload.exp * 1000 <= Date.now()) throw tokenExpired()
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

/** A function that gives the keys that may have signed a token. Without a `kid` there are several. */
function remoteKeys(url: string): (header: JWSHeaderParameters) => Promise<CryptoKey[]> {
  const find = createRemoteJWKSet(new URL(url), {
    cacheMaxAge: KEYS_KEPT_MS,
    cooldownDuration: KEYS_REFETCH_MS,
  })
  return async (header) => {
    try {
      return [await find(header)]
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey) return []
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) {
        const message = 'The keys that check tokens cannot be fetched.'
        throw new RowstreamError('KEYS_UNAVAILABLE', message, { cause: error })
      }
      const keys = []
      for await (const key of error) keys.push(key)
      return keys
    }
  }
}
