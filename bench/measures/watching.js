import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { figure } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { percentile } from '../paired.js'
import { withServer } from '../processes.js'
import { open } from '../requests.js'

const SUBSCRIBERS = 1000
const REQUESTS = 10
const INTERVAL_MS = 1000
const CHANGES = 12
/** Not a multiple of the interval, so that changes fall at every point between two looks. */
const BETWEEN_CHANGES_MS = 1410

const SETUP = [
  `create table sales as select n as id, n % ${REQUESTS} as shop, 0 as change from generate_series(1, 10000) n;
  alter table sales add primary key (id);
  analyze`,
]

function subscribe(url, onChange) {
  return open(url, { accept: 'application/x-ndjson' }).then((response) => {
    let rest = ''
    return response.setEncoding('utf8').on('data', (text) => {
      const lines = (rest + text).split('\n')
      rest = lines.pop()
      for (const line of lines) onChange(JSON.parse(line).rows[0].max)
    })
  })
}

/** PostgreSQL's own count. A backend reports it as it ends, if not before. */
async function scans(client) {
  await sleep(1000)
  const { rows } = await client.query(
    "select (seq_scan + idx_scan)::int as scans from pg_stat_user_tables where relname = 'sales'",
  )
  return rows[0].scans
}

async function measure(db, client) {
  const changedAt = []
  const delays = []
  const before = await scans(client)
  const { megabytes, intervals } = await withServer(db, [], async ({ origin, peakMb }) => {
    const started = performance.now()
    const subscribers = []
    for (let n = 0; n < SUBSCRIBERS; n++) {
      const query = `select=count(),change.max()&shop=eq.${n % REQUESTS}&_watch=${INTERVAL_MS / 1000}`
      const onChange = (change) => change > 0 && delays.push(performance.now() - changedAt[change])
      subscribers.push(await subscribe(`${origin}/tables/sales?${query}`, onChange))
    }
    for (let change = 1; change <= CHANGES; change++) {
      changedAt[change] = performance.now()
      await client.query(
        `insert into sales select -(${change} * ${REQUESTS} + n), n, ${change} from generate_series(0, ${REQUESTS - 1}) n`,
      )
      await sleep(BETWEEN_CHANGES_MS)
    }
    for (const subscriber of subscribers) subscriber.destroy()
    // The first look is at the start of the first interval.
    return {
      megabytes: peakMb(),
      intervals: Math.ceil((performance.now() - started) / INTERVAL_MS),
    }
  })
  if (delays.length !== SUBSCRIBERS * CHANGES) throw new Error('A subscriber missed a change.')
  const queries = ((await scans(client)) - before) / intervals
  const what = `${SUBSCRIBERS.toLocaleString('en')} subscribers to ${REQUESTS} watches of one second`
  return [
    figure(`${what}: queries an interval`, queries, '', { most: REQUESTS }),
    figure(`${what}: change to receipt, 99th percentile`, percentile(delays, 0.99), ' ms', {
      most: INTERVAL_MS + 250,
    }),
    figure(`${what}: peak RSS`, megabytes, ' MB', { most: 200 }),
  ]
}

/** Many subscribers to a few aggregates. */
export async function* watching(context) {
  yield* await withOwnDatabase(context, 'bench_watching', SETUP, async (db) => {
    const client = new pg.Client(db)
    await client.connect()
    return measure(db, client).finally(() => client.end())
  })
}
