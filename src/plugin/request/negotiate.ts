import type { FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import Negotiator from 'negotiator'
import { RowstreamError, shown } from '../../../core/errors.js'
import type { Format } from '../../formats/format.js'
import { formatNamed, FORMATS } from '../../formats/index.js'
import { postgrestArray, singleObject } from '../../formats/json.js'
import { queryValue } from './query-string.js'

export interface Choice {
  format: Format
  contentType: string
  omitNulls: boolean
}

const OFFERS = new Map(
  [...FORMATS, singleObject, postgrestArray].flatMap((format) =>
    format.mediaTypes.map((type) => [type, format] as const),
  ),
)
const choices = new LRUCache<string, Choice>({ max: 100 })

export function choiceOf(format: Format, type = format.mediaTypes[0], omitNulls = false): Choice {
  return { format, contentType: `${type}; charset=utf-8`, omitNulls }
}

/** The format that `_format` names, or else the one that `Accept` prefers. */
export function negotiate(request: FastifyRequest): Choice {
  const name = queryValue(request, '_format')
  if (name !== undefined) {
    const format = formatNamed(name)
    if (format) return choiceOf(format)
    throw new RowstreamError(
      'UNKNOWN_FORMAT',
      `There is no _format ${shown(name)}. Use one of: ${FORMATS.map((known) => known.name).join(', ')}.`,
    )
  }
  const accept = request.headers.accept || '*/*'
  let choice = choices.get(accept)
  if (!choice) choices.set(accept, (choice = byAccept(accept)))
  return choice
}

function byAccept(accept: string): Choice {
  // Negotiator matches a range that has parameters only to an offer that has the same ones.
  const ranges = accept.replace(/;\s*(?!q\s*=)[\w-]+\s*=\s*("[^"]*"|[^;,]*)/gi, '')
  const type = new Negotiator({ headers: { accept: ranges } }).mediaType([...OFFERS.keys()])
  if (type)
    return choiceOf(
      OFFERS.get(type) as Format,
      type,
      type.includes('pgrst') && /nulls=stripped/.test(accept),
    )
  const types = FORMATS.flatMap((format) => format.mediaTypes).join(', ')
  throw new RowstreamError(
    'NOT_ACCEPTABLE',
    `Nothing in Accept (${shown(accept)}) can be sent. The types are: ${types}.`,
  )
}

/** A `Content-Disposition` that saves the body under the name in `_download`, if there is one. */
export function attachment(request: FastifyRequest, format: Format): string | undefined {
  const asked = queryValue(request, '_download')
  if (asked === undefined) return undefined
  // No folders, no control or direction marks, nothing that Windows forbids, and always the format's own extension.
  const stem =
    [...asked.replace(/[\p{C}/\\:*?"<>|]/gu, '_').replace(/^[.\s]+/, '')].slice(0, 120).join('') ||
    'rows'
  const name = stem.toLowerCase().endsWith(`.${format.name}`) ? stem : `${stem}.${format.name}`
  const ascii = name.replace(/[^ -~]|[%;]/gu, '_')
  const encoded = encodeURIComponent(name).replace(
    /['()]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  )
  return `attachment; filename="${ascii}"${ascii === name ? '' : `; filename*=UTF-8''${encoded}`}`
}
