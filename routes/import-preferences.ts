// What `Prefer` asks of an import. A preference that decides what is written, or that promises rows
// in the answer, is applied or refused, and never ignored.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import { onlyValue, type QueryPairs } from '../core/query/pairs.js'
import { RESOLUTIONS } from '../db/import/conflict.js'
import type { ImportOptions } from '../db/import/import-rows.js'

interface ImportPreferences extends Pick<ImportOptions, 'conflict' | 'missing'> {
  /** Whether `Content-Range` is to have the number of rows written. */
  counts: boolean
}

const PREFERENCE = /(?:^|[,;])\s*([\w-]+)\s*=\s*"?([^\s,;"]*)/g
/** In a list of names, each of which may be in quotes. */
const NAME = /\s*"((?:[^"\\]|\\.)*)"|([^,]+)/g

function namesIn(list: string | undefined): string[] | undefined {
  if (list === undefined) return undefined
  return [...list.matchAll(NAME)].map(([, quoted, bare]) =>
    quoted === undefined ? bare.trim() : quoted.replace(/\\(.)/g, '$1'),
  )
}

export function importPreferences(request: FastifyRequest, reply: FastifyReply): ImportPreferences {
  const pairs: QueryPairs = request.pairs
  const stated = [
    ...String(request.headers.prefer ?? '')
      .toLowerCase()
      .matchAll(PREFERENCE),
  ]
  const valueOf = (wanted: string): string | undefined =>
    stated.find(([, name]) => name === wanted)?.[2]
  const choice = <const T extends string>(name: string, choices: readonly T[]): T | undefined => {
    const value = valueOf(name)
    if (value === undefined) return undefined
    if (!choices.includes(value as T)) {
      throw new RowstreamError(
        'BAD_QUERY',
        `In Prefer, an import takes ${name}=${choices.join(' or ')}, not ${shown(value)}.`,
      )
    }
    reply.confirmPreference(`${name}=${value}`)
    return value as T
  }

  if (valueOf('return') === 'representation' || pairs.some(([name]) => name === 'select')) {
    throw new RowstreamError(
      'NOT_SUPPORTED',
      'An import answers with counts, and cannot return its rows. Nothing was written.',
      { hint: 'Leave out select and Prefer: return=representation, and read the rows afterwards.' },
    )
  }
  choice('tx', ['commit'])
  const resolution = choice('resolution', RESOLUTIONS)
  const key = namesIn(onlyValue(pairs, 'on_conflict'))
  if (key && !resolution) {
    throw new RowstreamError('BAD_QUERY', 'on_conflict does not say what to do with duplicates.', {
      hint: `Add Prefer: resolution=${RESOLUTIONS.join(' or resolution=')}.`,
    })
  }
  const become = choice('missing', ['null', 'default', 'keep']) ?? 'null'
  const columns = namesIn(onlyValue(pairs, 'columns'))
  return {
    conflict: resolution && { resolution, key },
    missing: columns && become !== 'keep' ? { columns, become } : undefined,
    counts: choice('count', ['exact', 'planned', 'estimated']) !== undefined,
  }
}
