import { RowstreamError } from '../../core/errors.js'
import type { Identity } from '../../db/connection/executor.js'
import { acceptsTokens, type Config, hasCredentials } from './config/config.js'
import { keyDigest } from './api-keys.js'
import { withRole } from './claims.js'
import type { Grant } from './grant.js'
import { tokenVerifier } from './tokens.js'

/** The keys and tokens that one configuration accepts. */
export class Credentials {
  /** By digest. */
  readonly #keys = new Map<string, Grant>()
  readonly #verify: ((token: string) => Promise<Grant>) | undefined

  constructor(
    private readonly config: Config,
    readonly areNeeded = hasCredentials(config),
  ) {
    for (const apiKey of config.apiKeys) {
      const key = keyDigest(apiKey)
      const { name, identity } = typeof apiKey === 'string' ? ({} as Grant) : apiKey
      this.#keys.set(key, { key, name, identity })
    }
    this.#verify = acceptsTokens(config) ? tokenVerifier(config.jwt) : undefined
  }

  /** Says whom a key or token stands for, or refuses it. */
  async check(credential: string | undefined): Promise<Grant> {
    if (!this.areNeeded) return {}
    if (!credential) {
      throw new RowstreamError('UNAUTHORIZED', 'This server needs credentials.', {
        hint: 'Send Authorization: Bearer with a key or token, or X-API-Key.',
      })
    }
    const grant = this.#keys.size > 0 ? this.ofKey(keyDigest(credential)) : undefined
    if (grant) return grant
    if (!this.#verify) throw new RowstreamError('UNAUTHORIZED', 'The API key is not valid.')
    return this.#verify(credential)
  }

  /** As PostgreSQL is to see it. Callers whose identities are equal may share results. */
  identityOf({ identity }: Grant): Identity | undefined {
    const { dbClaims } = this.config
    if (!identity || !dbClaims) return identity
    return { ...identity, claims: withRole(identity.claims, identity.role, dbClaims) }
  }

  ofKey(digest: string): Grant | undefined {
    return this.#keys.get(digest)
  }
}
