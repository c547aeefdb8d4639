import type { FastifyRequest } from 'fastify'
import Negotiator from 'negotiator'
import { brotli } from './brotli.js'
import type { Coding } from './coding.js'
import { gzip } from './gzip.js'
import { hasZstdToSpare, zstd } from './zstd.js'

export interface Encoding {
  name: string
  coding: Coding
}

/** Negotiator's types lack this option. */
interface PreferringNegotiator {
  encoding(offered: string[], options: { preferred: string[] }): string | undefined
}

const ENCODINGS: Encoding[] = [
  ...(zstd ? [{ name: 'zstd', coding: zstd }] : []),
  { name: 'br', coding: brotli },
  { name: 'gzip', coding: gzip },
]
const NAMES = [...ENCODINGS.map(({ name }) => name), 'identity']
const NAMES_BUT_ZSTD = NAMES.filter((name) => name !== 'zstd')

/**
 * The caller's weights decide. Among equals zstd wins, as the cheapest, and then the caller's order.
 * Brotli is not put before gzip: curl holds the end of a burst of it back until more comes.
 */
export function chooseEncoding({ headers }: FastifyRequest): Encoding | undefined {
  const accepted = headers['accept-encoding']
  if (!accepted) return undefined
  // Many clients that say `*` are older than zstd.
  const offered = /zstd/i.test(String(accepted)) && hasZstdToSpare() ? NAMES : NAMES_BUT_ZSTD
  const chosen = (new Negotiator({ headers }) as PreferringNegotiator).encoding(offered, {
    preferred: ['zstd'],
  })
  return ENCODINGS.find(({ name }) => name === chosen)
}
