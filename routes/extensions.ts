// `/tables/orders.csv` is the table `orders` as CSV, unless a table really has that name.
//
// What must stay true: a table that the caller may not read changes no answer.

import type { FastifyReply } from 'fastify'
import type { Format } from '../src/formats/format.js'
import { formatNamed } from '../src/formats/index.js'

/** What the last segment of a path names. */
export interface Target {
  name: string
  /** If the segment ends with an extension. */
  format?: Format
}

/** The segment as a name and an extension, if it ends with that of a format. */
export function splitExtension(segment: string): Required<Target> | undefined {
  const dot = segment.lastIndexOf('.')
  const format = dot > 0 ? formatNamed(segment.slice(dot + 1)) : undefined
  return format && { name: segment.slice(0, dot), format }
}

export async function tableTarget(reply: FastifyReply, segment: string): Promise<Target> {
  const split = splitExtension(segment)
  if (!split || (await reply.request.scope.canRead(segment, reply.signal))) return { name: segment }
  return split
}
