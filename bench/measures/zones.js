import { figure } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { paired } from '../paired.js'
import { secondsFor, withServer } from '../processes.js'

const ZONE = 'Europe/Berlin'
const GOAL = { most: 1.15 }
/** The hardest case: little else to write, and no instant near the one before it. */
const INSTANTS = [
  `create table instants as
   select n as id, to_timestamp(random() * 4e9 - 2e9) as first, to_timestamp(random() * 4e9 - 2e9) as second
   from generate_series(1, 2000000) n`,
  'alter table instants add primary key (id)',
  'vacuum freeze analyze instants',
]

/** Whole tables in a time zone, beside the same in UTC. */
export async function* zones(context) {
  const { db, rounds } = context
  yield* await measure(db, 'wide', 'wide', rounds)
  yield* await withOwnDatabase(context, 'bench_zones', INSTANTS, (own) =>
    measure(own, 'instants', 'Two random instants a row', rounds),
  )
}

function measure(db, table, label, rounds) {
  return withServer(db, [], async ({ origin }) => {
    const figures = []
    for (const format of ['ndjson', 'csv']) {
      const url = `${origin}/tables/${table}?_format=${format}`
      const { ratio } = await paired(rounds, {
        utc: secondsFor(url),
        zoned: secondsFor(`${url}&_tz=${ZONE}`),
      })
      const subject = `${label}, ${format.toUpperCase()}: time with \`_tz\` against without`
      figures.push(figure(subject, ratio('zoned', 'utc'), '×', GOAL))
    }
    return figures
  })
}
