import type { FastifyReply, FastifyRequest } from 'fastify'
import { asciiJson } from '../../core/json/stringify-exact.js'
import type { CountMode } from '../../core/query/wanted-rows.js'
import type { ReadingFacts } from '../../core/rows/row-source.js'
import type { Format } from '../formats/format.js'
import type { StreamOptions } from './options.js'
import { queryValue } from './query-string.js'
import { stateOf } from './request-state.js'

const CROSS_ORIGIN = 'access-control-allow-origin'
const PREFERRED_COUNT = /(?:^|[,;])\s*count\s*=\s*"?(exact|planned|estimated)\b/i
const MAX_STEM_LENGTH = 120

/** Sets the headers that tell a client how to resume a reading, and how many rows to expect. */
export function announce(reading: ReadingFacts, reply: FastifyReply): void {
  const { limit, paging, total } = reading
  // A page on another origin sees only the headers that are named to it, and an application's own
  // CORS set-up does not know of these.
  const mayCrossOrigins = 'origin' in reply.request.headers || reply.hasHeader(CROSS_ORIGIN)
  const tell = (name: string, value: string | number): void => {
    reply.header(name, value)
    if (mayCrossOrigins) addToList(reply, 'access-control-expose-headers', name)
  }
  // A client repeats a request that has a key, so one that may change something must really resume.
  const { request } = reply
  const isSafe = request.method === 'GET' || request.method === 'HEAD'
  const key = isSafe || stateOf(request).hasReadAfter ? reading.key : undefined
  if (key) tell('Rowstream-Key', asciiJson(JSON.stringify(key)))
  if (key && limit !== undefined) tell('Rowstream-Limit', limit)
  if (paging) tell('Rowstream-Paging', paging)
  if (total) {
    const range = total.range ? `${total.range.first}-${total.range.last}` : '*'
    tell('Content-Range', `${range}/${total.rows}`)
  }
}

/**
 * A `Content-Disposition` that saves the body as a file. The name in `_download` comes first, then a
 * header that the handler has set, and then the route's `filename`.
 */
export function attachment(
  reply: FastifyReply,
  format: Format,
  filename: StreamOptions['filename'],
): string | undefined {
  const { request } = reply
  const ofRoute = (): string | undefined => {
    if (filename === undefined || reply.hasHeader('content-disposition')) return undefined
    return typeof filename === 'string' ? filename : String(filename(request))
  }
  const inUrl = queryValue(request, '_download')
  const asked = inUrl || (ofRoute() ?? inUrl)
  if (asked === undefined) return undefined
  const name = fileName(asked, format)
  const ascii = name.replace(/[^ -~]|[%;]/gu, '_')
  const disposition = `attachment; filename="${ascii}"`
  if (ascii === name) return disposition
  const encoded = encodeURIComponent(name).replace(
    /['()]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  )
  return `${disposition}; filename*=UTF-8''${encoded}`
}

/** It has no folders, no control or direction marks, and nothing that Windows forbids. */
function fileName(asked: string, { name, otherName = name }: Format): string {
  const harmless = asked.replace(/[\p{C}/\\:*?"<>|]/gu, '_').replace(/^[.\s]+/, '')
  const stem = [...harmless].slice(0, MAX_STEM_LENGTH).join('') || 'rows'
  const hasExtension = [name, otherName].some((end) => stem.toLowerCase().endsWith(`.${end}`))
  return hasExtension ? stem : `${stem}.${name}`
}

export function varyBy(reply: FastifyReply, header: string): void {
  addToList(reply, 'vary', header)
}

export function preferHeader(request: FastifyRequest): string {
  return String(request.headers.prefer ?? '')
}

/** The count that `Prefer` asks for, for a response that will have it. */
export function applyCount(reply: FastifyReply): CountMode | undefined {
  varyBy(reply, 'Prefer')
  const count = PREFERRED_COUNT.exec(preferHeader(reply.request))?.[1].toLowerCase()
  if (count) confirmPreference(reply, `count=${count}`)
  return count as CountMode | undefined
}

/** Tells the caller that something in `Prefer` is applied. */
export function confirmPreference(reply: FastifyReply, preference: string): void {
  addToList(reply, 'preference-applied', preference)
}

function addToList(reply: FastifyReply, header: string, member: string): void {
  const members = listOf(reply.getHeader(header))
  const isListed = `, ${members}, `.includes(`, ${member}, `)
  if (!isListed) reply.header(header, members === '' ? member : `${members}, ${member}`)
}

/** A header's values as one text. */
function listOf(value: string | number | string[] = ''): string {
  return Array.isArray(value) ? value.join(', ') : String(value)
}
