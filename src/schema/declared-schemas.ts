// Finds the schemas of a route that hold for one status and format.

import type { Format } from '../formats/format.js'
import { FORMATS } from '../formats/index.js'
import type { Schema } from './json-schema.js'
import { isForeign } from './schema-limits.js'

interface Content {
  schema?: Schema
  itemSchema?: Schema
}

export type Responses = Record<string, Schema & { content?: Record<string, Content> }>

/** One of the schemas under a status. */
export interface Declared {
  schema: object
  mediaType?: string
  /** Whether it is an OpenAPI `itemSchema`, which Fastify does not compile. */
  ofItem?: boolean
}

/** The key of the schema that Fastify would take for a status. */
export function statusKey(responses: Responses, status: number): string | undefined {
  const keys = Object.keys(responses)
  const wanted = [`${status}`, `${Math.floor(status / 100)}xx`, 'default']
  return wanted.map((name) => keys.find((key) => key.toLowerCase() === name)).find(Boolean)
}

export function isJsonType(mediaType: string | undefined): boolean {
  return mediaType === undefined || /^(\*\/\*|application\/(.+\+)?json)\s*(;|$)/i.test(mediaType)
}

/**
 * The schemas for JSON hold in every format, beside the format's own. A format that has neither
 * gets all the others.
 */
export function declaredFor(response: Responses[string], format: Format): Declared[] {
  if (isForeign(response) || !response.content) return [{ schema: response }]
  const all = Object.entries(response.content).flatMap(([type, entry]) => declaredIn(type, entry))
  const isOwn = ({ mediaType = '' }: Declared): boolean => format.mediaTypes.includes(mediaType)

  const closest = all.filter((one) => isOwn(one) || one.mediaType === 'application/json')
  if (closest.some(({ mediaType }) => isJsonType(mediaType))) return closest
  const fitting = all.filter((one) => isOwn(one) || isJsonType(one.mediaType))
  return fitting.length > 0 ? fitting : all
}

function declaredIn(mediaType: string, { schema, itemSchema }: Content): Declared[] {
  const declared: Declared[] = []
  const saysOnlyText = !isJsonType(mediaType) && schema?.type === 'string'
  if (schema && !saysOnlyText) declared.push({ schema, mediaType })

  const format = FORMATS.find(({ mediaTypes }) => mediaTypes.includes(mediaType))
  const item = itemSchema && format?.itemSchemaIn ? format.itemSchemaIn(itemSchema) : itemSchema
  if (item) declared.push({ schema: item, mediaType, ofItem: true })
  return declared
}
