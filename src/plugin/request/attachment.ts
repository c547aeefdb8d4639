import type { FastifyRequest } from 'fastify'
import type { Format } from '../../formats/format.js'
import { queryValue } from './query-string.js'

const MAX_STEM_LENGTH = 120

/** A `Content-Disposition` that saves the body under the name in `_download`, if there is one. */
export function attachment(request: FastifyRequest, format: Format): string | undefined {
  const asked = queryValue(request, '_download')
  if (asked === undefined) return undefined
  const name = fileName(asked, `.${format.name}`)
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
function fileName(asked: string, extension: string): string {
  const harmless = asked.replace(/[\p{C}/\\:*?"<>|]/gu, '_').replace(/^[.\s]+/, '')
  const stem = [...harmless].slice(0, MAX_STEM_LENGTH).join('') || 'rows'
  return stem.toLowerCase().endsWith(extension) ? stem : stem + extension
}
