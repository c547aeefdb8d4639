import type { FastifyReply } from 'fastify'
import { asciiJson } from '../../../core/json/stringify-exact.js'
import type { Reading } from '../../../core/rows/row-source.js'
import { addToList } from '../request/wanted-rows.js'

const CROSS_ORIGIN = 'access-control-allow-origin'

/** Sets the headers that tell a client how to resume a reading, and how many rows to expect. */
export function announce({ key, limit, paging, total }: Reading, reply: FastifyReply): void {
  // A page on another origin sees only the headers that are named to it, and an application's own
  // CORS set-up does not know of these.
  const mayCrossOrigins = 'origin' in reply.request.headers || reply.hasHeader(CROSS_ORIGIN)
  const tell = (name: string, value: string | number): void => {
    reply.header(name, value)
    if (mayCrossOrigins) addToList(reply, 'access-control-expose-headers', name)
  }
  if (key) tell('Rowstream-Key', asciiJson(JSON.stringify(key)))
  if (key && limit !== undefined) tell('Rowstream-Limit', limit)
  if (paging) tell('Rowstream-Paging', paging)
  if (total) {
    const range = total.range ? `${total.range.first}-${total.range.last}` : '*'
    tell('Content-Range', `${range}/${total.rows}`)
  }
}
