import type { FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import Negotiator from 'negotiator'
import { RowstreamError, shown } from '../../core/errors.js'
import type { Format } from '../formats/format.js'
import { formatNamed, FORMATS, UNLISTED_FORMATS } from '../formats/index.js'
import { queryValue } from './query-string.js'
import { stateOf } from './request-state.js'

/** The outcome of negotiation. */
export interface Choice {
  format: Format
  contentType: string
  omitNulls: boolean
}

/** The formats that a route sends, in order of preference. */
export interface Offer {
  formats: readonly Format[]
  byType: ReadonlyMap<string, Format>
  /** The outcomes for recent values of `Accept`. */
  choices: LRUCache<string, Choice>
}

function offering(formats: readonly Format[], unlisted: readonly Format[] = []): Offer {
  const types = [...formats, ...unlisted].flatMap((format) =>
    [...format.mediaTypes, ...(format.aliases ?? [])].map((type) => [type, format] as const),
  )
  return { formats, byType: new Map(types), choices: new LRUCache({ max: 100 }) }
}

const EVERY_FORMAT = offering(FORMATS, UNLISTED_FORMATS)

export function offerOf(names: readonly string[] | undefined): Offer {
  return names ? offering(names.map((name) => formatNamed(name) as Format)) : EVERY_FORMAT
}

const NULLS_PARAMETER = /;\s*nulls\s*=\s*"?([^";]*)/i

const [DEFAULT_FORMAT] = FORMATS
const LIVE_FORMATS = FORMATS.filter((format) => format.live)
/** Event streams are named first. */
const LIVE_TYPES = LIVE_FORMATS.toSorted((a, b) => Number(!a.events) - Number(!b.events)).map(
  (format) => format.mediaTypes[0],
)

function choiceOf(format: Format, type = format.mediaTypes[0], omitNulls = false): Choice {
  return { format, contentType: format.binary ? type : `${type}; charset=utf-8`, omitNulls }
}

/** For a media type that some format has. An alias is never sent. */
export function choiceOfType(type: string, omitNulls = false): Choice | undefined {
  const format = EVERY_FORMAT.byType.get(type)
  return format && choiceOf(format, format.aliases?.includes(type) ? undefined : type, omitNulls)
}

export function isNamedInUrl(request: FastifyRequest): boolean {
  return queryValue(request, '_format') !== undefined || stateOf(request).extension !== undefined
}

/** Negotiator matches a range that has parameters only to an offer that has the same ones. */
export function mediaRanges(accept: string): string {
  return accept.replace(/;\s*(?!q\s*=)[\w-]+\s*=\s*("[^"]*"|[^;,]*)/gi, '')
}

/** The format that `_format` names, or else the path's extension, or else `Accept`. */
export function negotiate(request: FastifyRequest, offer: Offer): Choice {
  const name = queryValue(request, '_format') ?? stateOf(request).extension?.name
  if (name !== undefined) return byName(name, offer)
  const accept = request.headers.accept || '*/*'
  const known = offer.choices.get(accept)
  if (known) return known
  const choice = byAccept(accept, offer)
  offer.choices.set(accept, choice)
  return choice
}

function byName(name: string, { formats }: Offer): Choice {
  const format = formatNamed(name)
  if (format && formats.includes(format)) return choiceOf(format)
  const advice = `Use one of: ${formats.map((offered) => offered.name).join(', ')}.`
  throw format
    ? new RowstreamError('NOT_ACCEPTABLE', `This route does not send ${name}. ${advice}`)
    : new RowstreamError('UNKNOWN_FORMAT', `There is no _format ${shown(name)}. ${advice}`)
}

function byAccept(accept: string, { formats, byType }: Offer): Choice {
  const ranges = mediaRanges(accept)
  const type = new Negotiator({ headers: { accept: ranges } }).mediaType([...byType.keys()])
  if (type) {
    const omitNulls = byType.get(type)?.mayOmitNulls === true && asksToOmitNulls(accept, type)
    return choiceOfType(type, omitNulls) as Choice
  }
  const types = formats.flatMap((format) => format.mediaTypes).join(', ')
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

/** The form of the negotiated format for a stream without an end, or for one poll of it. */
export function endlessChoice(
  negotiated: Choice,
  request: FastifyRequest,
  isPoll: boolean,
): Choice {
  const choice = takesAnything(negotiated, request) ? choiceOf(LIVE_FORMATS[0]) : negotiated
  const { live } = choice.format
  if (live) return { ...choice, format: isPoll ? live.poll : live.endless }
  throw new RowstreamError(
    'NOT_ACCEPTABLE',
    `This stream has no end, so its types are: ${LIVE_TYPES.join(', ')}.`,
  )
}

/** Whether the client got the default format through a wildcard, and so would take another. */
function takesAnything({ format }: Choice, request: FastifyRequest): boolean {
  if (format !== DEFAULT_FORMAT || queryValue(request, '_format') !== undefined) return false
  return (request.headers.accept || '*/*').includes('/*')
}
