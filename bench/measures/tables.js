import { node24 } from '../../test/support/node-24.js'
import { ROWS } from '../data.js'
import { download, downloading } from '../download.js'
import { figure, notMeasured, spelled } from '../figures.js'
import { paired, slow } from '../paired.js'
import { withAll, withPeers, withPostgrest, withServer } from '../processes.js'
import { twoCopies } from '../psql-copy.js'
import { AS_READER, JWT_SECRET } from '../terms.js'
import { tableOfWays } from '../ways.js'

const FLAGS = ['--api-key', 'bench', '--jwt-secret', JWT_SECRET]
const WITH_KEY = { 'x-api-key': 'bench' }
const MEMORY = { most: 150 }

/** The most time against the floor's. */
const GOALS = {
  flights: { ndjson: { most: 0.9 }, gzip: { most: 1.8 }, zstd: { most: 1.3 } },
  wide: { ndjson: { most: 0.8 }, gzip: { most: 1.8 }, zstd: { most: 1.3 } },
  flights_uuid: { anyOrder: { most: 1.1 } },
}
export const TABLES = Object.keys(GOALS)

const LABELS = {
  floor: 'The floor: two binary `COPY`s',
  ndjson: 'Rowstream, NDJSON',
  anyOrder: 'Rowstream, NDJSON with `_order=any`',
  json: 'Rowstream, JSON array',
  csv: 'Rowstream, CSV',
  jwt: 'Rowstream, NDJSON with a JWT role',
  gzip: 'Rowstream, NDJSON with gzip',
  br: 'Rowstream, NDJSON with br',
  zstd: 'Rowstream, NDJSON with zstd on Node 24',
  copyBinary: 'One piped binary `COPY`',
  copyCsv: 'Piped `COPY … csv`',
  copyJson: 'Piped `COPY row_to_json`',
  queryStream: 'pg-query-stream',
  postgresJs: 'Postgres.js',
  postgrest: 'PostgREST',
}

/** The peers that make JSON. All of them are slow. */
const JSON_PEERS = {
  copyJson: { on: 'peers', path: '/copy-json' },
  queryStream: { on: 'peers', path: '/query-stream' },
  postgresJs: { on: 'peers', path: '/postgres-js' },
  postgrest: { on: 'postgrest', path: '', format: 'json' },
}

const CHARTED = ['floor', 'ndjson', 'anyOrder', 'gzip', 'zstd', ...Object.keys(JSON_PEERS)]

/** Gives a function that makes trials of a table on one server. */
function trialsOn({ postgres }, server, table) {
  return (path, { search = '', ...options } = {}) =>
    downloading(`${server.origin}${path}/${table}${search}`, {
      rows: ROWS[table],
      gauges: { postgres, server },
      ...options,
    })
}

function rowstreamOn(context, server, table) {
  const trial = trialsOn(context, server, table)
  return ({ format = 'ndjson', more = '', headers = WITH_KEY, coding } = {}) =>
    trial('/tables', { search: `?_format=${format}${more}`, format, headers, coding })
}

async function trialsOf(context, servers, table) {
  const own = rowstreamOn(context, servers.own, table)
  const peer = trialsOn(context, servers.peers, table)
  // Those that are compared most narrowly run next to each other.
  const trials = {
    copyCsv: peer('/copy-csv', { format: 'csv' }),
    csv: own({ format: 'csv' }),
    copyBinary: peer('/copy-binary', { format: 'binary' }),
    json: own({ format: 'json' }),
    jwt: own({ headers: AS_READER }),
    ndjson: own(),
    floor: twoCopies(context, table),
    gzip: own({ coding: 'gzip' }),
  }
  if (servers.on24) trials.zstd = rowstreamOn(context, servers.on24, table)({ coding: 'zstd' })
  trials.br = own({ coding: 'br' })
  for (const [name, { on, path, format }] of Object.entries(JSON_PEERS)) {
    // A slow trial has no round to warm up, so it gets a smaller table for that.
    await download(`${servers[on].origin}${path}/flights_tenth`, {
      rows: ROWS.flights_tenth,
      format,
    })
    trials[name] = slow(trialsOn(context, servers[on], table)(path, { format }))
  }
  return trials
}

/** The table of all ways. Some of them also go into the chart. */
function reportWays({ bars }, table, results, trials) {
  const title = `${table}, ${spelled(ROWS[table])} rows`
  const names = Object.keys(trials)
  const charted = names.filter((name) => CHARTED.includes(name))
  bars[title] = Object.fromEntries(
    charted.map((name) => [LABELS[name].replaceAll('`', ''), results.median(name)]),
  )
  return tableOfWays(title, results, Object.fromEntries(names.map((name) => [name, LABELS[name]])))
}

function* figuresOf(goals, { ratio, median }, { own, on24 }) {
  const times = (label, a, b, goal) => figure(label, ratio(a, b), '×', goal)
  const compressed = (coding) => {
    const shrink = median('ndjson', 'bytes') / median(coding, 'bytes')
    const label = `With ${coding}, ${spelled(shrink, 1)}× smaller: time against the floor`
    return times(label, coding, 'floor', goals[coding])
  }
  yield times('NDJSON: time against the floor', 'ndjson', 'floor', goals.ndjson)
  yield compressed('gzip')
  yield compressed('br')
  yield on24 ? compressed('zstd') : notMeasured('With zstd, which needs Node 24', '×', goals.zstd)
  yield figure('Peak RSS, after all of these', own.peakMb(), ' MB', MEMORY)
  if (on24) yield figure('Peak RSS with zstd, on Node 24', on24.peakMb(), ' MB', MEMORY)
  yield times('NDJSON: speed against Postgres.js', 'postgresJs', 'ndjson')
  yield times('JSON array: speed against PostgREST', 'postgrest', 'json')
  for (const [name, label] of Object.entries({ ndjson: 'NDJSON', json: 'JSON array' })) {
    yield times(`${label}: speed against pg-query-stream`, 'queryStream', name, { least: 6 })
    yield times(`${label}: speed against \`COPY row_to_json\``, 'copyJson', name, { least: 2.8 })
    yield times(`${label}: time against one binary \`COPY\``, name, 'copyBinary', { most: 1.3 })
  }
  yield times('CSV: time against `COPY … csv`', 'csv', 'copyCsv', { most: 1.2 })
  yield times('With a JWT role: time against without', 'jwt', 'ndjson', { most: 1.1 })
}

/** A table that lies in the order of its key, beside the floor and every peer. */
function besidePeers(context, table) {
  const { db, rounds } = context
  const starters = {
    own: (use) => withServer(db, FLAGS, use),
    peers: (use) => withPeers(db, use),
    postgrest: (use) => withPostgrest(db, use),
  }
  const newerNode = node24()
  if (newerNode) starters.on24 = (use) => withServer(db, FLAGS, use, newerNode)
  return withAll(starters, async (servers) => {
    const trials = await trialsOf(context, servers, table)
    const results = await paired(rounds, trials)
    return [
      reportWays(context, table, results, trials),
      ...figuresOf(GOALS[table], results, servers),
    ]
  })
}

/** A table whose key has nothing to do with where its rows lie, beside its own floor. */
function withRandomKey(context, table) {
  return withServer(context.db, FLAGS, async (server) => {
    const own = rowstreamOn(context, server, table)
    const trials = {
      ndjson: own(),
      floor: twoCopies(context, table),
      anyOrder: own({ more: '&_order=any' }),
    }
    const results = await paired(context.rounds, trials)
    const time = (label, name) =>
      figure(
        `${label}: time against the floor`,
        results.ratio(name, 'floor'),
        '×',
        GOALS[table][name],
      )
    return [
      reportWays(context, table, results, trials),
      time('In the order of the key', 'ndjson'),
      time('With `_order=any`', 'anyOrder'),
      figure('Peak RSS', server.peakMb(), ' MB', MEMORY),
    ]
  })
}

/** Whole tables. `only` may name one of them. */
export async function* tables(context) {
  for (const table of context.only ? [context.only] : TABLES) {
    const measure = table === 'flights_uuid' ? withRandomKey : besidePeers
    yield* await measure(context, table)
  }
}
