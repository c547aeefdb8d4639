import type { FastifyReply } from 'fastify'
import { RowstreamError } from '../../core/errors.js'

/** A function that counts a reply against its caller until it is over, or refuses it. */
export function callerLimit(
  max: number | undefined,
): (caller: string, reply: FastifyReply) => void {
  const open = new Map<string, number>()
  const count = (caller: string, change: number): void => {
    const total = (open.get(caller) ?? 0) + change
    if (total === 0) open.delete(caller)
    else open.set(caller, total)
  }
  return (caller, reply) => {
    if (max === undefined || reply.raw.destroyed) return
    if ((open.get(caller) ?? 0) >= max) {
      throw new RowstreamError('TOO_MANY_STREAMS', `This caller is at its limit of ${max} streams.`)
    }
    count(caller, 1)
    reply.raw.once('close', () => count(caller, -1))
  }
}
