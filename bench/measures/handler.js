import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { secondsFor, withPeers, withProcess } from '../processes.js'

/** A handler that makes a new object of each row. */
export async function* handler({ db, rounds }) {
  const { ratio } = await withPeers(db, (peers) =>
    withProcess(['bench/handler.js', db], (app) =>
      paired(2 * rounds + 1, {
        peer: secondsFor(`${peers.origin}/transform/flights_tenth`),
        own: secondsFor(`${app.origin}/reports/lateness?_format=ndjson`),
      }),
    ),
  )
  yield figure(
    'A tenth of flights, each row transformed: speed against pg-query-stream',
    ratio('peer', 'own'),
    '×',
    { least: 1.3 },
  )
}
