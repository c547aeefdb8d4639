import type { FastifyRequest } from 'fastify'
import {
  choiceValue,
  namesNumbers,
  NUMBERS_PARAMETER,
  onlyValue,
  pairsOf,
  type QueryPairs,
} from '../../core/query/pairs.js'
import type { WriterOptions } from '../formats/format.js'
import { stateOf } from './request-state.js'

/** The query's parameters in order, whatever parser or schema the application has. */
export function queryPairs(request: FastifyRequest): QueryPairs {
  if (!request.url.includes('?')) return []
  const state = stateOf(request)
  state.pairs ??= pairsOf(request.url)
  return state.pairs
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

export function wantedNumbers(
  request: FastifyRequest,
  isAppParameter: (name: string) => boolean,
): WriterOptions['numbers'] {
  const given = queryPairs(request).filter(namesNumbers)
  if (given.length === 0 || isAppParameter(NUMBERS_PARAMETER)) return undefined
  return choiceValue(given, NUMBERS_PARAMETER, ['exact', 'native'])
}
