import { setTimeout as sleep } from 'node:timers/promises'
import autocannon from 'autocannon'
import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { withPeers, withServer } from '../processes.js'
import { msUntil } from '../requests.js'

const perSecond =
  (url, seconds = 3) =>
  async () => {
    const { requests, non2xx, errors, duration } = await autocannon({
      url,
      connections: 10,
      duration: seconds,
    })
    if (non2xx + errors > 0) throw new Error(`${url} failed.`)
    return requests.total / duration
  }

/** The first row, and requests for a few. */
export async function* small({ db, rounds }) {
  yield* await withPeers(db, (peers) =>
    withServer(db, [], async ({ origin }) => {
      const url = `${origin}/tables/flights`
      const alone = (event, search) => () => sleep(50).then(() => msUntil(event, url + search))
      const first = await paired(20 * rounds, {
        huge: alone('data', '?_format=ndjson'),
        one: alone('end', '?_format=ndjson&limit=1'),
      })
      const [own, peer] = [`${url}?limit=20`, `${peers.origin}/twenty`]
      // V8 takes several seconds to optimise all that a request passes through.
      for (const cold of [own, peer]) await perSecond(cold, 10)()
      const load = await paired(rounds, { own: perSecond(own), peer: perSecond(peer) })
      return [
        figure(
          'The first row of flights: time against a whole `limit=1` request',
          first.ratio('huge', 'one'),
          '×',
          { most: 2 },
        ),
        figure(
          'Requests for 20 rows: throughput against a plain Fastify and pg route',
          load.ratio('own', 'peer'),
          '×',
          { least: 0.8 },
        ),
      ]
    }),
  )
}
