import { ROWS } from '../data.js'
import { downloading } from '../download.js'
import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { withServer } from '../processes.js'
import { twoCopies } from '../psql-copy.js'
import { tableOfWays } from '../ways.js'

const LABELS = { floor: 'Two binary `COPY`s', ndjson: 'Rowstream, NDJSON' }

function withSslMode(db, mode) {
  const url = new URL(db)
  url.searchParams.set('sslmode', mode)
  return url.href
}

function overTls(context, table) {
  const { db, postgres, rounds } = context
  // Both modes insist on TLS, and neither checks the certificate.
  return withServer(withSslMode(db, 'no-verify'), [], async (server) => {
    const results = await paired(rounds, {
      ndjson: downloading(`${server.origin}/tables/${table}?_format=ndjson`, {
        rows: ROWS[table],
        gauges: { postgres, server },
      }),
      floor: twoCopies({ ...context, db: withSslMode(db, 'require') }, table),
    })
    return [
      tableOfWays(`${table}, over TLS`, results, LABELS),
      figure('NDJSON: time against two binary `COPY`s', results.ratio('ndjson', 'floor'), '×', {
        most: 1.2,
      }),
      figure('Peak RSS', server.peakMb(), ' MB', { most: 150 }),
    ]
  })
}

/** Whole tables, with TLS to the database. */
export async function* tls(context) {
  for (const table of ['flights', 'wide']) yield* await overTls(context, table)
}
