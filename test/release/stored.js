import { fixture } from '../support/files.js'

export const stored = (name) => fixture(`release-0.1.0/${name}`)

/**
 * Stamps and positions are transaction ids, and mean the same only in a cluster that has got past them, as the one that made
 * them had. This uses ids up until `client`'s cluster has.
 */
export async function passTransaction(client, id) {
  let current = 0
  while (current <= id) {
    const { rows } = await client.query('select pg_current_xact_id() as id')
    current = Number(rows[0].id)
  }
}
