// What every log line of a request says of it. No line holds a header, a value of the query or a
// secret.

import { createHash } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import { withoutValues } from '../../core/query/without-values.js'
import { pairsOf } from '../../core/query/pairs.js'
import { pathOf } from './errors.js'
import type { Grant } from './grant.js'
import { RequestLog } from './request-log.js'

const MAX_QUERY_LENGTH = 2000
const LINK_ID_LENGTH = 12
/** Whoever has a snapshot's id can end it. */
const SNAPSHOT_ID = /(?<=^\/snapshots\/).+/

export function loggedPath(url: string | undefined): string {
  return pathOf(url).replace(SNAPSHOT_ID, '?')
}

export function loggedQuery(url: string): string | undefined {
  try {
    return withoutValues(pairsOf(url)).slice(0, MAX_QUERY_LENGTH) || undefined
  } catch {
    // Its escapes are not UTF-8.
    return '?'
  }
}

/** Tells one link from another, and cannot stand in for it. */
export function linkId(link: string): string {
  return createHash('sha256').update(link).digest('hex').slice(0, LINK_ID_LENGTH)
}

export function noteRequest(request: FastifyRequest): void {
  addToLines(request, { address: request.ip, query: loggedQuery(request.url) })
}

/** With a link, the caller is its maker. */
export function noteCaller(request: FastifyRequest, grant: Grant, link: string | undefined): void {
  const { key, name, identity } = grant
  if (key === undefined && !identity && link === undefined) return
  addToLines(request, {
    credential: key === undefined ? identity && 'token' : 'key',
    caller: key === undefined ? subjectOf(grant) : name,
    role: identity?.role,
    link: link && linkId(link),
  })
}

function subjectOf({ identity }: Grant): unknown {
  return (JSON.parse(identity?.caller ?? '{}') as { sub?: unknown }).sub
}

function addToLines({ log }: FastifyRequest, fields: object): void {
  if (log instanceof RequestLog) Object.assign(log.fields, fields)
}
