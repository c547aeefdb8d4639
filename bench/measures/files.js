import { setTimeout as sleep } from 'node:timers/promises'
import { ROWS } from '../data.js'
import { downloading } from '../download.js'
import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { withServer } from '../processes.js'
import { open } from '../requests.js'

/** The goals are for the flights. */
const FORMATS = [
  { name: 'arrow', label: 'Arrow', time: { most: 1.1 } },
  { name: 'parquet', label: 'Parquet', time: { most: 1.8 }, size: { most: 35 } },
  { name: 'xlsx', label: 'xlsx', time: { most: 4 } },
]
const STALLED_READERS = 40
const IDLE_SECONDS = 0.02
const MEMORY = { most: 200 }

/** Whole tables as Arrow, Parquet and xlsx, beside the same as NDJSON. */
export async function* files({ db, rounds }) {
  for (const table of ['flights', 'wide']) {
    for (const format of FORMATS) yield* await measure(db, table, format, rounds)
  }
  for (const format of ['ndjson', 'arrow', 'parquet']) yield await stalledReaders(db, format)
}

function stalledReaders(db, format) {
  return withServer(db, [], async ({ origin, peakMb, cpuSeconds }) => {
    const url = `${origin}/tables/wide?_format=${format}`
    const responses = await Promise.all(Array.from({ length: STALLED_READERS }, () => open(url)))
    // The server has filled every buffer when it has nothing more to do.
    for (let before = -1; cpuSeconds() - before > IDLE_SECONDS; await sleep(1000)) {
      before = cpuSeconds()
    }
    for (const response of responses) response.destroy()
    const subject = `wide, \`${format}\`: peak RSS with ${STALLED_READERS} stalled readers`
    return figure(subject, peakMb(), ' MB')
  })
}

/** Each gets a server of its own, whose peak memory is then that of the format. */
function measure(db, table, { name, label, ...goals }, rounds) {
  const { time, size } = table === 'flights' ? goals : {}
  return withServer(db, [], async ({ origin, peakMb }) => {
    const as = (format) =>
      downloading(`${origin}/tables/${table}?_format=${format}`, { rows: ROWS[table], format })
    const { ratio, median } = await paired(rounds, { ndjson: as('ndjson'), file: as(name) })
    const bytes = median('file', 'bytes')
    return [
      figure(`${table}, ${label}: time against NDJSON`, ratio('file', 'ndjson'), '×', time),
      figure(`${table}, ${label}: size`, bytes / 1e6, ' MB', size),
      figure(`${table}, ${label}: peak RSS`, peakMb(), ' MB', MEMORY),
    ]
  })
}
