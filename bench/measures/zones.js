import { ROWS } from '../data.js'
import { downloading } from '../download.js'
import { figure } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { paired } from '../paired.js'
import { withServer } from '../processes.js'

const ZONE = 'Europe/Berlin'
const GOAL = { most: 1.15 }
const INSTANT_ROWS = 2_000_000
/** The hardest case: little else to write, and no instant near the one before it. */
const INSTANTS = [
  `create table instants as
   select n as id, to_timestamp(random() * 4e9 - 2e9) as first, to_timestamp(random() * 4e9 - 2e9) as second
   from generate_series(1, ${INSTANT_ROWS}) n`,
  'alter table instants add primary key (id)',
  'vacuum freeze analyze instants',
]

/** Whole tables in a time zone, beside the same in UTC. */
export async function* zones(context) {
  const { db, rounds } = context
  yield* await measure(db, rounds, { table: 'wide', rows: ROWS.wide, label: 'wide' })
  yield* await withOwnDatabase(context, 'bench_zones', INSTANTS, (own) =>
    measure(own, rounds, {
      table: 'instants',
      rows: INSTANT_ROWS,
      label: 'Two random instants a row',
    }),
  )
}

function measure(db, rounds, { table, rows, label }) {
  return withServer(db, [], async ({ origin }) => {
    const figures = []
    for (const format of ['ndjson', 'csv']) {
      const url = `${origin}/tables/${table}?_format=${format}`
      const { ratio } = await paired(rounds, {
        utc: downloading(url, { rows, format }),
        zoned: downloading(`${url}&_tz=${ZONE}`, { rows, format }),
      })
      const subject = `${label}, ${format.toUpperCase()}: time with \`_tz\` against without`
      figures.push(figure(subject, ratio('zoned', 'utc'), '×', GOAL))
    }
    return figures
  })
}
