import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { nextAccount, searchFor } from '../bookings.js'
import { checkIds } from '../check-ids.js'
import { ROWS } from '../data.js'
import { downloading } from '../download.js'
import { figure } from '../figures.js'
import { median, paired, timed } from '../paired.js'
import { withProcess, withServer } from '../processes.js'
import { oneCopy } from '../psql-copy.js'
import { ask } from '../requests.js'
import { AS_READER, JWT_SECRET } from '../terms.js'
import { tableOfWays } from '../ways.js'

const ROUND_TRIP_MS = 30
const IDLE_MS = 3000
const PINGS = 20

/** Calls `use` with a relay, whose `db` is the URL of the database by way of it. */
function withRelay(db, use) {
  const args = ['bench/relay.js', new URL(db).port || '5432', String(ROUND_TRIP_MS)]
  return withProcess(args, async ({ origin, cpuSeconds }) => {
    const state = async () => JSON.parse((await ask(origin)).body)
    const host = `127.0.0.1:${(await state()).port}`
    const roundTrips = async () => (await state()).roundTrips
    return use({ db: Object.assign(new URL(db), { host }).href, roundTrips, cpuSeconds })
  })
}

/** Times the relay, and shows that it counts rightly. */
async function ping(relay) {
  const client = new pg.Client(relay.db)
  await client.connect()
  try {
    const before = await relay.roundTrips()
    const seconds = []
    while (seconds.length < PINGS) seconds.push(await timed(() => client.query('select 1')))
    const counted = (await relay.roundTrips()) - before
    if (counted !== PINGS) throw new Error(`The relay counted ${counted} of ${PINGS} round trips.`)
    return figure('The relay: time of `select 1`', 1000 * median(seconds), ' ms')
  } finally {
    await client.end()
  }
}

function wholeTable({ db, postgres, rounds }, relay) {
  return withServer(relay.db, [], async (server) => {
    const results = await paired(rounds, {
      own: downloading(`${server.origin}/tables/flights?_format=ndjson`, {
        rows: ROWS.flights,
        gauges: { postgres, server, relay },
      }),
      copy: oneCopy(relay.db, 'flights', { postgres, relay }),
      near: oneCopy(db, 'flights', { postgres }),
    })
    const share = results.median('own', 'relay') / results.median('own', 'processor')
    return [
      tableOfWays(`flights, ${ROUND_TRIP_MS} ms away`, results, {
        own: 'Rowstream, NDJSON',
        copy: 'One binary `COPY` by psql',
        near: 'That `COPY` without the relay',
      }),
      figure('NDJSON: time against one binary `COPY`', results.ratio('own', 'copy'), '×', {
        most: 1.3,
      }),
      figure("Meanwhile the relay's share of the processor time", 100 * share, '%'),
      figure('Meanwhile peak RSS', server.peakMb(), ' MB'),
    ]
  })
}

function afterIdling({ rounds }, relay, { label, flags = [], headers }) {
  return withServer(relay.db, flags, async ({ origin }) => {
    async function request() {
      await sleep(IDLE_MS)
      const { account, ids } = nextAccount()
      const before = await relay.roundTrips()
      const { ms, body } = await ask(`${origin}/tables/bookings${searchFor(account)}`, headers)
      const roundTrips = (await relay.roundTrips()) - before
      checkIds(body, ids)
      return { ms, roundTrips }
    }
    const results = await paired(rounds, { request })
    const most = Math.max(...results.values('request', 'roundTrips'))
    return [
      figure(`${label}: round trips, at most`, most, '', { most: 2 }),
      figure(`${label}: time`, results.median('request', 'ms'), ' ms'),
    ]
  })
}

/** An export and small requests, with the database across a network. */
export async function* distance(context) {
  const label = `20 filtered rows after ${IDLE_MS / 1000} idle seconds`
  const withRole = {
    label: 'The same with a JWT role',
    flags: ['--jwt-secret', JWT_SECRET],
    headers: AS_READER,
  }
  yield* await withRelay(context.db, async (relay) => [
    ...(await wholeTable(context, relay)),
    ...(await afterIdling(context, relay, { label })),
    ...(await afterIdling(context, relay, withRole)),
    await ping(relay),
  ])
}
