import { execFile } from 'node:child_process'
import { mkdirSync, rmSync, statSync } from 'node:fs'
import { resolve } from 'node:path'
import { promisify } from 'node:util'
import { FOLDER, ROWS } from '../data.js'
import { downloading } from '../download.js'
import { figure } from '../figures.js'
import { paired, timed } from '../paired.js'
import { withAll, withPeers, withProcess } from '../processes.js'
import { tableOfWays } from '../ways.js'

/** The least speed against the faster peer, for each way to make a Kysely instance. */
const GOALS = {
  createDb: { untouched: 6, transformed: 3, mapped: 4 },
  RowstreamDialect: { untouched: 6, transformed: 2.5, mapped: 4 },
  PostgresDialect: { untouched: 1.5, transformed: 0.9, mapped: 0.9 },
}
const MOST_MB = 200
const ROUTES = [
  { path: 'untouched', work: 'untouched', label: 'untouched' },
  { path: 'untouched-with-zod', work: 'untouched', label: 'untouched, with a Zod schema' },
  { path: 'mapped', work: 'transformed', goal: 'mapped', label: '`map`' },
  { path: 'mapped-resumable', work: 'transformed', goal: 'mapped', label: '`map`, resumable' },
  { path: 'transformed', work: 'transformed', label: 'a generator' },
  { path: 'transformed-with-schema', work: 'transformed', label: 'a generator, with a schema' },
]
/** The paths in peers.js that do each kind of work, and their names. */
const PEERS = {
  untouched: { 'query-stream': 'pg-query-stream', 'postgres-js': 'Postgres.js' },
  transformed: {
    'query-stream-transformed': 'pg-query-stream',
    'postgres-js-transformed': 'Postgres.js',
  },
}

function* waysOf(peers, apps) {
  for (const [work, paths] of Object.entries(PEERS)) {
    for (const [path, peer] of Object.entries(paths)) {
      const url = `${peers.origin}/${path}/flights_million`
      yield { name: path, label: `${peer}, ${work}`, server: peers, url }
    }
  }
  for (const [database, server] of Object.entries(apps)) {
    for (const { path, label } of ROUTES) {
      const url = `${server.origin}/${path}?_format=ndjson`
      yield { name: `${database} ${path}`, label: `\`${database}\`, ${label}`, server, url }
    }
  }
}

function* figuresOf(database, app, ratio) {
  const subject = `\`${database}\``
  for (const { path, work, goal: kind = work, label } of ROUTES) {
    const speeds = Object.keys(PEERS[work]).map((peer) => ratio(peer, `${database} ${path}`))
    const speed = Math.min(...speeds)
    const goal = { least: GOALS[database][kind] }
    yield figure(`${subject}, ${label}: speed against the faster peer`, speed, '×', goal)
  }
  yield figure(`${subject}: peak RSS`, app.peakMb(), ' MB', { most: MOST_MB })
}

/** The same rows into a file: by `serialize()` in the application, and by curl from it. */
async function toFile({ origin }, rounds) {
  const file = resolve(FOLDER, 'flights.ndjson')
  const sizes = new Set()
  const saving =
    (...args) =>
    async () => {
      const seconds = await timed(() => promisify(execFile)('curl', ['-fsS', ...args]))
      sizes.add(statSync(file).size)
      rmSync(file)
      return seconds
    }
  mkdirSync(FOLDER, { recursive: true })
  const { ratio } = await paired(3 * rounds, {
    serialized: saving(`${origin}/to-file?${new URLSearchParams({ file })}`),
    downloaded: saving(`${origin}/untouched?_format=ndjson`, '-o', file),
  })
  if (sizes.size > 1) throw new Error(`The files differ in size: ${[...sizes].join(', ')}.`)
  const label = '`serialize()` to a file: time against a download to it'
  return figure(label, ratio('serialized', 'downloaded'), '×', { most: 1 })
}

/** A million flights from a developer's own handlers, beside pg-query-stream and Postgres.js. */
export async function* application({ db, postgres, rounds }) {
  const starters = { peers: (use) => withPeers(db, use) }
  for (const database of Object.keys(GOALS))
    starters[database] = (use) => withProcess(['bench/application.js', db, database], use)
  yield* await withAll(starters, async ({ peers, ...apps }) => {
    const trials = {}
    const labels = {}
    for (const { name, label, server, url } of waysOf(peers, apps)) {
      trials[name] = downloading(url, { rows: ROWS.flights_million, gauges: { postgres, server } })
      labels[name] = label
    }
    const results = await paired(rounds, trials)
    const saved = await toFile(apps.createDb, rounds)
    return [
      tableOfWays('A million flights', results, labels),
      ...Object.entries(apps).flatMap(([name, app]) => [...figuresOf(name, app, results.ratio)]),
      saved,
    ]
  })
}
