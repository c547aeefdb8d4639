// The query grammar, for `expose()`: the filters, columns and order in a request's URL.

import type { FastifyReply } from 'fastify'
import type { WantedRows } from '../../core/query/wanted-rows.js'
import { lazy } from '../../core/waiting/lazy.js'

const load = lazy(() => import('./wanted-rows.js'))

export async function query(reply: FastifyReply, except: readonly string[]): Promise<WantedRows> {
  const { wantedRows } = await load()
  return wantedRows(reply, except)
}
