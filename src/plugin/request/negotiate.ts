import type { FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import Negotiator from 'negotiator'
import { RowstreamError, shown } from '../../../core/errors.js'
import type { Format } from '../../formats/format.js'
import { formatNamed, FORMATS, UNLISTED_FORMATS } from '../../formats/index.js'
import { queryValue } from './query-string.js'

export interface Choice {
  format: Format
  contentType: string
  omitNulls: boolean
}

const OFFERS = new Map(
  [...FORMATS, ...UNLISTED_FORMATS].flatMap((format) =>
    [...format.mediaTypes, ...(format.aliases ?? [])].map((type) => [type, format] as const),
  ),
)
const NULLS_PARAMETER = /;\s*nulls\s*=\s*"?([^";]*)/i
const choices = new LRUCache<string, Choice>({ max: 100 })

const extensions = new WeakMap<FastifyRequest, Format>()

export function choiceOf(format: Format, type = format.mediaTypes[0], omitNulls = false): Choice {
  return { format, contentType: format.binary ? type : `${type}; charset=utf-8`, omitNulls }
}

/** For a route that has found the extension of a format in its path. */
export function heedExtension(request: FastifyRequest, format: Format | undefined): void {
  if (format) extensions.set(request, format)
}

/** For a media type that some format has. An alias is never sent. */
export function choiceOfType(type: string, omitNulls = false): Choice | undefined {
  const format = OFFERS.get(type)
  return format && choiceOf(format, format.aliases?.includes(type) ? undefined : type, omitNulls)
}

export function isNamedInUrl(request: FastifyRequest): boolean {
  return queryValue(request, '_format') !== undefined || extensions.has(request)
}

/** Negotiator matches a range that has parameters only to an offer that has the same ones. */
export function mediaRanges(accept: string): string {
  return accept.replace(/;\s*(?!q\s*=)[\w-]+\s*=\s*("[^"]*"|[^;,]*)/gi, '')
}

/** The format that `_format` names, or else the path's extension, or else `Accept`. */
export function negotiate(request: FastifyRequest): Choice {
  const name = queryValue(request, '_format')
  if (name !== undefined) {
    const format = formatNamed(name)
    if (format) return choiceOf(format)
    const names = FORMATS.map((known) => known.name).join(', ')
    throw new RowstreamError(
      'UNKNOWN_FORMAT',
      `There is no _format ${shown(name)}. Use one of: ${names}.`,
    )
  }
  const byExtension = extensions.get(request)
  if (byExtension) return choiceOf(byExtension)
  const accept = request.headers.accept || '*/*'
  const known = choices.get(accept)
  if (known) return known
  const choice = byAccept(accept)
  choices.set(accept, choice)
  return choice
}

function byAccept(accept: string): Choice {
  const ranges = mediaRanges(accept)
  const type = new Negotiator({ headers: { accept: ranges } }).mediaType([...OFFERS.keys()])
  if (type) {
    const omitNulls = OFFERS.get(type)?.mayOmitNulls === true && asksToOmitNulls(accept, type)
    return choiceOfType(type, omitNulls) as Choice
  }
  const types = FORMATS.flatMap((format) => format.mediaTypes).join(', ')
  throw new RowstreamError(
    'NOT_ACCEPTABLE',
    `Nothing in Accept (${shown(accept)}) can be sent. The types are: ${types}.`,
  )
}

/** Only the parameters of the chosen type count. */
function asksToOmitNulls(accept: string, type: string): boolean {
  const range = accept.split(',').find((text) => text.split(';')[0].trim().toLowerCase() === type)
  const nulls = NULLS_PARAMETER.exec(range ?? '')?.[1].trim()
  if (nulls === undefined) return false
  if (nulls.toLowerCase() === 'stripped') return true
  throw new RowstreamError(
    'NOT_ACCEPTABLE',
    `In Accept, nulls can only be "stripped", not ${shown(nulls)}.`,
  )
}
