import { ROWS } from '../data.js'
import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { secondsForLines, withPeers, withProcess } from '../processes.js'

/** The least speed against the faster peer, for each way to make a Kysely instance. */
const GOALS = {
  createDb: { untouched: 6, transformed: 3 },
  RowstreamDialect: { untouched: 6, transformed: 2.5 },
  PostgresDialect: { untouched: 1.5, transformed: 0.9 },
}
const MOST_MB = 200
const ROUTES = [
  { path: 'untouched', work: 'untouched', label: 'untouched' },
  { path: 'transformed', work: 'transformed', label: 'transformed' },
  { path: 'transformed-with-schema', work: 'transformed', label: 'transformed, with a schema' },
]
/** The paths in peers.js that do each kind of work. */
const PEERS = {
  untouched: ['query-stream', 'postgres-js'],
  transformed: ['query-stream-transformed', 'postgres-js-transformed'],
}

/** Calls `use` with an application for each of `databases`, by name. */
function withApplications(db, [database, ...others], use) {
  if (database === undefined) return use({})
  return withProcess(['bench/application.js', db, database], (app) =>
    withApplications(db, others, (apps) => use({ [database]: app, ...apps })),
  )
}

function trialsOf(peers, apps) {
  const trial = (url) => secondsForLines(url, ROWS.flights_million)
  const trials = {}
  for (const peer of Object.values(PEERS).flat()) {
    trials[peer] = trial(`${peers.origin}/${peer}/flights_million`)
  }
  for (const [database, { origin }] of Object.entries(apps)) {
    for (const { path } of ROUTES) {
      trials[`${database} ${path}`] = trial(`${origin}/${path}?_format=ndjson`)
    }
  }
  return trials
}

function* figuresOf(database, app, ratio) {
  const subject = `An application on \`${database}\``
  for (const { path, work, label } of ROUTES) {
    const speed = Math.min(...PEERS[work].map((peer) => ratio(peer, `${database} ${path}`)))
    const goal = { least: GOALS[database][work] }
    yield figure(`${subject}, ${label}: speed against the faster peer`, speed, '×', goal)
  }
  yield figure(`${subject}: peak RSS`, app.peakMb(), ' MB', { most: MOST_MB })
}

/** A million flights from a developer's own handlers, beside pg-query-stream and Postgres.js. */
export async function* application({ db, rounds }) {
  yield* await withPeers(db, (peers) =>
    withApplications(db, Object.keys(GOALS), async (apps) => {
      const trials = trialsOf(peers, apps)
      const { ratio, median } = await paired(rounds, trials)
      for (const name of Object.keys(trials))
        console.error(`  ${median(name).toFixed(2)} s  ${name}`)
      return Object.entries(apps).flatMap(([database, app]) => [...figuresOf(database, app, ratio)])
    }),
  )
}
