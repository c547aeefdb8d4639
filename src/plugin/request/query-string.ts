import type { FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../../core/errors.js'
import { choiceValue, onlyValue, type QueryPairs } from '../../../core/query/pairs.js'
import { Slot } from '../../../core/slot.js'

const parsed = new Slot<FastifyRequest, QueryPairs>()

/**
 * The query's parameters in order, whatever parser or schema the application has. Bad escapes are
 * refused, not patched.
 */
export function queryPairs(request: FastifyRequest): QueryPairs {
  if (!request.url.includes('?')) return []
  let pairs = parsed.get(request)
  if (!pairs) {
    pairs = pairsOf(request.url)
    parsed.set(request, pairs)
  }
  return pairs
}

export function pairsOf(url: string): QueryPairs {
  const start = url.indexOf('?')
  if (start < 0) return []
  return url
    .slice(start + 1)
    .split('&')
    .filter(Boolean)
    .map((pair) => {
      const equals = pair.includes('=') ? pair.indexOf('=') : pair.length
      return [decode(pair.slice(0, equals)), decode(pair.slice(equals + 1))]
    })
}

function decode(text: string): string {
  if (!/[%+]/.test(text)) return text
  try {
    // A `%` that starts no escape is meant as itself, as in `like.50%`.
    return decodeURIComponent(text.replaceAll('+', ' ').replace(/%(?![\da-f]{2})/gi, '%25'))
  } catch {
    throw new RowstreamError('BAD_QUERY', `The escapes in ${shown(text)} are not UTF-8.`, {
      hint: 'Write a percent sign as %25.',
    })
  }
}

/** A parameter that may be given once. */
export function queryValue(request: FastifyRequest, name: string): string | undefined {
  return onlyValue(queryPairs(request), name)
}

function csvVariant(request: FastifyRequest): 'raw' | 'excel' | undefined {
  return choiceValue(queryPairs(request), '_csv', ['raw', 'excel'])
}

/** Whether CSV cells are guarded against being run as formulas. */
export function guardsFormulas(request: FastifyRequest): boolean {
  return csvVariant(request) !== 'raw'
}

/** Whether CSV starts with a byte order mark, without which Excel does not take it for UTF-8. */
export function wantsBom(request: FastifyRequest): boolean {
  return csvVariant(request) === 'excel'
}
